"""Masses, formulas, residues, modifications and tolerances."""
