"""Peptides as Skyline and ProForma spell them, taken apart so that one spelling finds the other."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from mzwatch.chem import notations
from mzwatch.chem.modifications import COMMON

_LEAST_RESIDUES = 4
_HEAVY_DA = (4.0, 6.0, 7.0, 8.0, 10.0)
"""What the usual isotope labels add to a residue."""
_SAME_DA = 0.5
"""Skyline may round a modification's mass to a whole number."""


class Peptide(NamedTuple):
    sequence: str
    tags: dict[int, float | str]
    """By residue, from 0: the summed mass, or the text where a mass is not known. A terminus counts as its residue."""
    charge: int
    """0 for any."""

    def for_skyline(self) -> str:
        tags = {at: f"[{tag}]" if isinstance(tag, str) else f"[{tag:+.6f}]" for at, tag in self.tags.items()}
        return "".join(residue + tags.get(at, "") for at, residue in enumerate(self.sequence))

    def is_like(self, listed: "Peptide") -> bool:
        """A heavy label is passed over. So is an alkylated cysteine, where the list does not spell it out."""
        if self.charge and listed.charge and self.charge != listed.charge:
            return False
        for at in self.tags.keys() | listed.tags.keys():
            own, other = self.tags.get(at, 0.0), listed.tags.get(at, 0.0)
            if own == other or (self.sequence[at] == "C" and not other):
                continue
            if isinstance(own, str) or isinstance(other, str):
                return False
            if not any(math.isclose(abs(own - other), label, abs_tol=_SAME_DA) for label in (0, *_HEAVY_DA)):
                return False
        return True


def parse_peptide(text: str) -> Peptide | None:
    """None for what is no peptide, such as a compound's name."""
    body, charge = re.findall(r"(?s)^(.*?)(?:/(\d{1,2}))?\Z", text)[0]
    if (parsed := notations.parse_peptide(body)) is None or len(parsed.sequence) < _LEAST_RESIDUES:
        return None
    tags: dict[int, float | str] = {}
    for position, tag in parsed.tags:
        at, mass = min(max(position - 1, 0), len(parsed.sequence) - 1), _mass(tag)
        before = tags.get(at, 0.0)
        tags[at] = tag if mass is None or isinstance(before, str) else before + mass
    return Peptide(parsed.sequence, tags, int(charge or 0))


def _mass(tag: str) -> float | None:
    if re.fullmatch(r"[+-]\d+(?:\.\d+)?", tag):
        return float(tag)
    return COMMON[tag].mass_da if tag in COMMON else None


class AnalyteNames:
    def __init__(self, analytes: Iterable[str]) -> None:
        self._all, self._folded = set(analytes), dict[str, list[str]]()
        self._peptides: dict[str, dict[str, Peptide]] = {}
        for name in sorted(self._all):
            self._folded.setdefault(name.casefold(), []).append(name)
            if peptide := parse_peptide(name):
                self._peptides.setdefault(peptide.sequence, {})[name] = peptide

    def meant_by(self, name: str, charge: int) -> list[str]:
        """Without a charge, every charge of a peptide is meant. A name that fits none stands for itself."""
        if name in self._all and not (charge and parse_peptide(name)):
            return [name]
        if peptide := parse_peptide(name.removeprefix("pep_")):
            wanted = peptide._replace(charge=charge or peptide.charge)
            alike = {
                one: listed
                for one, listed in self._peptides.get(peptide.sequence, {}).items()
                if wanted.is_like(listed)
            }
            # A list that holds it both with and without a label, or an alkylation, means the one that is spelt alike.
            exact = [one for one, listed in alike.items() if listed.tags.keys() == wanted.tags.keys()]
            if alike:
                return exact or list(alike)
        folded = self._folded.get(name.casefold(), [])
        return folded if len(folded) == 1 else [name]
