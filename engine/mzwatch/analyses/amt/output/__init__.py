"""Tables, plots and metrics."""
