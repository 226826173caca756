"""Monoisotopic constants, formula masses and tolerances."""

from dataclasses import dataclass
from typing import Any, Literal, TypeVar

PROTON = 1.00727646688
ELECTRON = 0.00054857991
WATER = 18.0105646837
ISOTOPE_STEP = 1.0033548378
"""Carbon 13 minus carbon 12."""
NITROGEN_15_STEP = 0.9970348934

Mass = TypeVar("Mass", bound=Any)
"""One mass or an array of them."""


def formula_mass(formula: str) -> float:
    """Neutral monoisotopic mass of a formula such as ``C5H8O3`` or ``C[13]5H8O3``."""
    from pyteomics import mass

    return float(mass.calculate_mass(formula=formula))


def ppm_error(observed: Mass, expected: Any) -> Mass:
    """Observed minus expected, in millionths of the expected mass."""
    error: Mass = (observed - expected) / expected * 1e6
    return error


@dataclass(frozen=True)
class Tolerance:
    """A half-width that knows its unit."""

    value: float
    unit: Literal["ppm", "Da"] = "ppm"

    def width_da(self, mass: Mass) -> Mass:
        width: Mass = mass * (self.value * 1e-6) if self.unit == "ppm" else mass * 0 + self.value
        return width

    def bounds(self, mass: Mass) -> tuple[Mass, Mass]:
        width = self.width_da(mass)
        return mass - width, mass + width
