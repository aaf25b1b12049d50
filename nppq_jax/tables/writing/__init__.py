"""Results out, in files that appear only when they are whole."""
