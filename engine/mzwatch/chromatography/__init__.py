"""Signals over time: extracted ions, mass traces, peaks, and the alignment of runs."""
