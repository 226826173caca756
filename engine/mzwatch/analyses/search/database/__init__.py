"""Proteins, their peptides and decoys, and the fragment index."""
