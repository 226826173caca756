"""Formulas, names and labelled standards."""
