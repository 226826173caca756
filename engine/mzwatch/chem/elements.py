"""Elements: their stable isotopes, masses and valences."""

from functools import cache
from typing import NamedTuple


class Isotope(NamedTuple):
    mass: float
    abundance: float

    @property
    def number(self) -> int:
        return round(self.mass)


_COMMON = {
    "H": ((1.00782503207, 0.999885), (2.0141017778, 0.000115)),
    "C": ((12.0, 0.9893), (13.0033548378, 0.0107)),
    "N": ((14.0030740048, 0.99636), (15.0001088982, 0.00364)),
    "O": ((15.99491461956, 0.99757), (17.999161, 0.00205), (16.9991317, 0.00038)),
    "F": ((18.99840322, 1.0),),
    "Na": ((22.9897692809, 1.0),),
    "P": ((30.97376163, 1.0),),
    "S": ((31.972071, 0.9499), (33.9678669, 0.0425), (32.97145876, 0.0075), (35.96708076, 0.0001)),
    "Cl": ((34.96885268, 0.7576), (36.96590259, 0.2424)),
    "K": ((38.96370668, 0.932581), (40.96182576, 0.067302), (39.96399848, 0.000117)),
    "Br": ((78.9183371, 0.5069), (80.9162906, 0.4931)),
    "I": ((126.904473, 1.0),),
}
"""NIST's values, as pyteomics has them. They stand here because importing pyteomics takes a second."""

HALOGENS = ("F", "Cl", "Br", "I")
VALENCES = {"C": 4, "Si": 4, "N": 3, "P": 3, "B": 3, "As": 3} | dict.fromkeys(("H", *HALOGENS, "Li", "Na", "K"), 1)
"""The lowest usual valence. An element that is not listed counts as 2, and so adds no ring or double bond."""


@cache
def isotopes(element: str) -> tuple[Isotope, ...]:
    """An element's natural isotopes, the most abundant first. ValueError if it is no element."""
    if element in _COMMON:
        return tuple(Isotope(*isotope) for isotope in _COMMON[element])
    known = _nist(element)
    natural = [Isotope(*isotope) for number, isotope in known.items() if number and isotope[1]]
    return tuple(sorted(natural, key=lambda isotope: -isotope.abundance)) or (Isotope(float(known[0][0]), 1.0),)


@cache
def atom_mass(atom: str) -> float:
    """The mass of an element's most abundant isotope, or of a label such as ``C[13]``."""
    element, _, label = atom.partition("[")
    if not label:
        return isotopes(element)[0].mass
    number = int(label.removesuffix("]"))
    for isotope in isotopes(element):
        if isotope.number == number:
            return isotope.mass
    if not number or number not in _nist(element):
        raise ValueError(f"{element} has no isotope {number}")
    return _nist(element)[number][0]


@cache
def element_of(atom: str) -> str:
    """``C`` for both ``C`` and ``C[13]``."""
    return atom.partition("[")[0]


def _nist(element: str) -> dict[int, tuple[float, float]]:
    from pyteomics.mass import nist_mass

    if not element.isalpha() or element not in nist_mass:
        raise ValueError(f"'{element}' is no element")
    return dict(nist_mass[element])
