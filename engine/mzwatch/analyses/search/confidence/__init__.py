"""Rescoring, protein groups and q-values."""
