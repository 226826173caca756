"""Mass tolerances, and all arithmetic in parts per million."""

from dataclasses import dataclass
from typing import Any, Literal, TypeVar

PPM = 1e-6
"""For kernels, which take plain numbers. Other code has the functions below."""

Mass = TypeVar("Mass", bound=Any)
"""One mass or an array of them."""


def to_ppm(difference_da: Mass, mass: Any) -> Mass:
    """A difference in millionths of `mass`."""
    ppm: Mass = difference_da / mass * 1e6
    return ppm


def to_da(ppm: Any, mass: Mass) -> Mass:
    """So many millionths of `mass`."""
    width: Mass = mass * ppm * PPM
    return width


def ppm_error(observed: Mass, expected: Any) -> Mass:
    """Observed minus expected, in millionths of the expected mass."""
    error: Mass = to_ppm(observed - expected, expected)
    return error


def shift_ppm(mass: Mass, ppm: Any) -> Mass:
    """`mass`, made larger by so many millionths."""
    shifted: Mass = mass * (1 + ppm * PPM)
    return shifted


@dataclass(frozen=True)
class Tolerance:
    """A half-width that knows its unit."""

    value: float
    unit: Literal["ppm", "Da"] = "ppm"

    def width_da(self, mass: Mass) -> Mass:
        width: Mass = mass * (self.value * PPM) if self.unit == "ppm" else mass * 0 + self.value
        return width

    def bounds(self, mass: Mass) -> tuple[Mass, Mass]:
        width = self.width_da(mass)
        return mass - width, mass + width
