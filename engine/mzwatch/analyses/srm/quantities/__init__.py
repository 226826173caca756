"""What the chosen peak groups measure, and which of their transitions are not to be trusted."""
