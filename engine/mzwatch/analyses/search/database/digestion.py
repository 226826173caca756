"""What decides a database's peptides."""

from collections.abc import Iterable
from dataclasses import dataclass

from mzwatch.chem.modifications import parse_modifications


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


def fixed_masses(texts: Iterable[str]) -> tuple[tuple[str, float], ...]:
    """Sites and their added masses, from texts like ``C+57.021464`` and ``nterm+229.162932``."""
    masses: dict[str, float] = {}
    for one in parse_modifications(texts):
        if one.terminus not in ("", "nterm") or bool(one.terminus) == bool(one.residues):
            raise ValueError(f"'{one}' is no fixed modification; write C+57.021464, nterm+229.162932 or none")
        if set(one.residues) & set("IJL"):
            raise ValueError(f"'{one}' cannot be searched, because I and L count as one letter")
        if not -50 <= one.mass_da <= 2000:
            raise ValueError(f"the mass of '{one}' is outside -50 to 2000 Da")
        for site in one.sites:
            if site in masses:
                raise ValueError(f"'{one}' modifies a site for the second time; give the sum once")
            masses[site] = one.mass_da
    return tuple(sorted(masses.items()))
