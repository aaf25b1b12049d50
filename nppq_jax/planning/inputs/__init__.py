"""From text and columns to checked values."""
