"""Private: the paper's laws, conditional on all servers being busy. `nppq_jax` exports them."""
