"""From peaks to compounds: isotopes, adducts, formulas, recalibration and q-values."""
