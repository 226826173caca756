"""Modified peptides as other programs write them: Skyline, OpenSWATH, DIA-NN, Spectronaut, Sciex and the TPP."""

import re
from dataclasses import dataclass

from mzwatch.chem.masses import PROTON
from mzwatch.chem.modifications import COMMON, proforma
from mzwatch.chem.residues import RESIDUE_MASSES

TAG = r"\[(?:[^\[\]]|\[[^\[\]]*\])*\]|\((?:[^()]|\([^()]*\))*\)"
"""A modification in brackets or parentheses, which may hold one more pair."""
_PEPTIDE = re.compile(rf"[_.]?n?((?:{TAG})*)-?((?:[A-Z](?:{TAG})*)+)(?:[-.c]((?:{TAG})+))?[_.]?")
_SHORT = {"cam": "Carbamidomethyl", "oxi": "Oxidation", "ox": "Oxidation", "pho": "Phospho", "ph": "Phospho"}
_SHORT |= {"1ac": "Acetyl", "ac": "Acetyl", "dea": "Deamidated", "deamidation": "Deamidated"}
_NAMES = _SHORT | {key: name for name, known in COMMON.items() for key in (name.lower(), f"unimod:{known.unimod}")}


@dataclass(frozen=True)
class Peptide:
    sequence: str
    tags: tuple[tuple[int, str], ...]
    """Position (residues from 1, the termini 0 and n + 1), and the Unimod name if it is a common one."""

    @property
    def proforma(self) -> str:
        return proforma(self.sequence, self.tags)


def parse_peptide(text: str) -> Peptide | None:
    """``PEPC[+57.0]K``, ``PEPC(UniMod:4)K``, ``_PEPC[Carbamidomethyl (C)]K_`` and ``PEPC[160]K`` are one peptide."""
    if len(text) > 2000 or not (found := _PEPTIDE.fullmatch(text)):
        return None
    residues = re.findall(rf"([A-Z])((?:{TAG})*)", found[2])
    places = [("", found[1]), *residues, ("", found[3] or "")]
    tags = [
        (at, _named(tag[1:-1], letter)) for at, (letter, all_) in enumerate(places) for tag in re.findall(TAG, all_)
    ]
    return Peptide("".join(letter for letter, _ in residues), tuple(tags))


def as_proforma(text: str) -> str:
    """Text that is no peptide stays as it is."""
    peptide = parse_peptide(text) if not text.isalpha() else None
    return peptide.proforma if peptide else text


def _named(tag: str, residue: str) -> str:
    number = re.fullmatch(r"([+-]?)(\d{1,5}(?:\.(\d*))?)", tag.strip().replace(",", "."))
    if not number:
        name = re.sub(r" \([^()]*\)$", "", tag.strip())
        return _NAMES.get(name.lower(), re.sub(r"(?i)^unimod:", "UNIMOD:", name))
    mass, decimals = float(number[1] + number[2]), len(number[3] or "")
    if not number[1]:  # the whole residue's mass, or the terminus's
        mass -= RESIDUE_MASSES.get(residue, PROTON)
    rounding = max(0.51 * 10.0**-decimals, 0.002)
    fitting = (name for name, known in COMMON.items() if abs(known.mass_da - mass) <= rounding)
    return next(fitting, f"{mass:+.{decimals}f}")
