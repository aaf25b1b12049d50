"""Private: the queue itself, call by call, with no formula. `nppq_jax` exports it."""
