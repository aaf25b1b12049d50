"""Private: decisions built on the queue model. `nppq_jax` exports them."""
