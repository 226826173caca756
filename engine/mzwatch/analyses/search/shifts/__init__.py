"""What a mass shift is, and where it lies."""
