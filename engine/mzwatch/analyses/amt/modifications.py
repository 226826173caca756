"""Masses that are added to tags, as users write them."""

import re
from dataclasses import dataclass
from typing import Self

_WRITTEN = re.compile(r"\s*([A-Za-z]*)\s*([+-])\s*(\d{1,4}(?:[.,]\d*)?)\s*")


@dataclass(frozen=True)
class Modification:
    residues: str
    """Empty for once on the whole peptide."""
    mass_da: float

    @classmethod
    def parse(cls, text: str) -> Self:
        found = _WRITTEN.fullmatch(text)
        if not found:
            raise ValueError(f"'{text[:40]}' should be residues and a signed mass, such as C+57.021464")
        return cls(found[1].upper(), float(found[2] + found[3].replace(",", ".")))

    def __str__(self) -> str:
        return f"{self.residues}{self.mass_da:+.7f}".rstrip("0").rstrip(".")
