"""Residues, enzymes and fixed modifications."""

import re
import string
from collections.abc import Iterable
from dataclasses import dataclass

from mzwatch.errors import suggest

RESIDUE_MASSES = {
    "A": 71.03711378,
    "C": 103.00918478,
    "D": 115.02694302,
    "E": 129.04259309,
    "F": 147.06841391,
    "G": 57.02146372,
    "H": 137.05891186,
    "I": 113.08406398,
    "J": 113.08406398,
    "K": 128.09496301,
    "L": 113.08406398,
    "M": 131.04048491,
    "N": 114.04292744,
    "O": 237.14772686,
    "P": 97.05276385,
    "Q": 128.05857751,
    "R": 156.10111102,
    "S": 87.03202840,
    "T": 101.04767847,
    "U": 150.95363508,
    "V": 99.06841391,
    "W": 186.07931295,
    "Y": 163.06332853,
}
"""B, X and Z stand for several residues, and so have no mass."""

N_TERMINUS = "^"
"""Stands for a peptide's N-terminus where a fixed modification's residue would."""

ENZYMES = {
    "trypsin": "[KR]|{P}",
    "trypsin/p": "[KR]|[X]",
    "lys-c": "[K]|{P}",
    "lys-c/p": "[K]|[X]",
    "lys-n": "[X]|[K]",
    "arg-c": "[R]|{P}",
    "asp-n": "[X]|[D]",
    "glu-c": "[E]|{P}",
    "glu-c/de": "[DE]|{P}",
    "chymotrypsin": "[FWYL]|{P}",
    "pepsin": "[FL]|[X]",
    "elastase": "[AVLI]|{P}",
}
_SIDE = r"(\[[A-Z]+\]|\{[A-Z]+\})"
_FIXED = re.compile(r"\s*([A-Z]|N-?TERM)\s*[:=]?\s*([+-]?\d+(?:[.,]\d+)?)\s*")


@dataclass(frozen=True)
class Digestion:
    """All that decides which peptides and fragments an index holds."""

    enzyme: str
    missed_cleavages: int
    min_length: int
    max_length: int
    fixed: tuple[tuple[str, float], ...]
    decoys: bool
    every_ion: bool
    """Whether to index b1, b2, y1, y2 and the whole peptide's two ions too, which tell little about a sequence."""


def cleavage_sides(enzyme: str) -> tuple[str, str]:
    """The letters that may stand before a cut, and after it, from an enzyme's name or a rule like ``[KR]|{P}``."""
    rule = re.fullmatch(rf"{_SIDE}\|{_SIDE}", ENZYMES.get(enzyme.strip().lower(), enzyme.strip().upper()))
    if not rule:
        raise ValueError(f"'{enzyme}' is no known enzyme, and no rule like [KR]|{{P}}. {suggest(enzyme, ENZYMES)}")
    before, after = (
        "".join(letter for letter in string.ascii_uppercase if (letter in side or side == "[X]") == (side[0] == "["))
        for side in rule.groups()
    )
    return before, after


def fixed_masses(modifications: Iterable[str]) -> tuple[tuple[str, float], ...]:
    """Sites and their added masses, from texts like ``C+57.021464`` and ``nterm+229.162932``."""
    masses: dict[str, float] = {}
    for text in modifications:
        if text.strip().lower() == "none":
            continue
        found = _FIXED.fullmatch(text.upper())
        if not found or (len(found[1]) == 1 and found[1] not in RESIDUE_MASSES):
            raise ValueError(f"'{text}' is no fixed modification; write C+57.021464, nterm+229.162932 or none")
        site, mass = found[1] if len(found[1]) == 1 else N_TERMINUS, float(found[2].replace(",", "."))
        if site in "IJL":
            raise ValueError(f"'{text}' cannot be searched, because I and L count as one letter")
        if site in masses:
            raise ValueError(f"'{text}' modifies a site for the second time; give the sum once")
        if not -50 <= mass <= 2000:
            raise ValueError(f"the mass of '{text}' is outside -50 to 2000 Da")
        masses[site] = mass
    return tuple(sorted(masses.items()))
