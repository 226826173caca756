"""Monoisotopic constants and formula masses."""

PROTON = 1.00727646688
ELECTRON = 0.00054857991
WATER = 18.0105646837
ISOTOPE_STEP = 1.0033548378
"""Carbon 13 minus carbon 12."""
NITROGEN_15_STEP = 0.9970348934


def formula_mass(formula: str) -> float:
    """Neutral monoisotopic mass of a formula such as ``C5H8O3`` or ``C[13]5H8O3``."""
    from pyteomics import mass

    return float(mass.calculate_mass(formula=formula))
