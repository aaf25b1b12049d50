"""What a command found, in numbers alone."""
