"""The tables, plots and words of a result."""
