"""Private: the paper's pmfs, conditional on all servers being busy. `nppq_jax` exports them."""
