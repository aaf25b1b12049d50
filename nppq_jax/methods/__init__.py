"""Private: the algorithms, as pure array functions that trust their input."""
