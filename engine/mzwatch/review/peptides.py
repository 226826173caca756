"""Peptides as Skyline and ProForma spell them, taken apart so that one spelling finds the other."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from mzwatch.chem.modifications import COMMON

_TAG = r"\[[^\[\]]*\]|\((?i:unimod):\d+\)"
_PEPTIDE = re.compile(rf"(?P<body>(?:(?:{_TAG})-?)*(?:[A-Z](?:-?(?:{_TAG}))*){{4,}})(?:/(?P<charge>\d{{1,2}}))?")
_MASSES = {name.casefold(): named.mass_da for name, named in COMMON.items()}
_MASSES |= {f"unimod:{named.unimod}": named.mass_da for named in COMMON.values()}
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
    if (found := _PEPTIDE.fullmatch(text)) is None:
        return None
    sequence, tags = "", dict[int, float | str]()
    for part in re.findall(f"{_TAG}|[A-Z]", found["body"]):
        if len(part) == 1:
            sequence += part
            continue
        at, mass = max(len(sequence) - 1, 0), _mass(part[1:-1])
        before = tags.get(at, 0.0)
        tags[at] = part[1:-1] if mass is None or isinstance(before, str) else before + mass
    return Peptide(sequence, tags, int(found["charge"] or 0))


def _mass(tag: str) -> float | None:
    if re.fullmatch(r"[+-]?\d+(?:[.,]\d+)?", tag):
        return float(tag.replace(",", "."))
    return _MASSES.get(re.sub(r" \(.*\)$", "", tag).casefold())  # Skyline writes "Oxidation (M)"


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
