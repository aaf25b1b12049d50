"""Private: a real queue, with units, servers and any number of classes. `nppq_jax` exports it."""
