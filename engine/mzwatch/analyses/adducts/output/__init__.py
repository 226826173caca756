"""Tables, plots and inclusion lists."""
