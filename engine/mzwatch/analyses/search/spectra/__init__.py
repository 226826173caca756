"""The spectra of a search: their peaks and their precursors."""
