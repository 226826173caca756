"""A module per format. `spectra.read_run` gives the same Run for all that hold spectra."""
