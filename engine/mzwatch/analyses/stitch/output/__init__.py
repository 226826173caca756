"""Tables, plots and words for the result."""
