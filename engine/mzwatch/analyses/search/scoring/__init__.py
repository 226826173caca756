"""Matching peptides to spectra."""
