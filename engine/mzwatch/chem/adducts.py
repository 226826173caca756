"""Ion adducts such as [M+H]+, [M+Na]+, [2M-H]- or [M+H-H2O]+: from a molecule to its m/z, and back."""

import re
from dataclasses import dataclass, field

from mzwatch.chem.formulas import Formula
from mzwatch.chem.masses import ELECTRON
from mzwatch.chem.tolerance import Mass

_TERMS = r"(?P<molecules>[1-9]?)M(?P<terms>(?:[+-][1-9]?[A-Z][A-Za-z0-9]*)*)"
_ADDUCT = re.compile(rf"\[{_TERMS}\](?P<charge>[1-9]?)(?P<sign>[+-])")
_TERM = re.compile(r"([+-])([1-9]?)([A-Za-z0-9]+)")
_SOLVENTS = {"FA": "CH2O2", "Hac": "C2H4O2", "HAc": "C2H4O2", "OAc": "C2H3O2", "ACN": "C2H3N", "TFA": "C2HF3O2"}


@dataclass(frozen=True)
class Adduct:
    name: str = field(compare=False)
    change: Formula
    """What the ion has that its molecules do not."""
    charge: int
    molecules: int = 1

    @classmethod
    def parse(cls, text: str) -> "Adduct":
        """ValueError says what is wrong. FA, HAc, OAc, ACN and TFA stand for their formulas."""
        name = "".join(text.split()).replace("\u2212", "-")
        match = _ADDUCT.fullmatch(name)
        if not match:
            raise ValueError(f"'{text}' is not an adduct; write it like [M+H]+, [M+Cl]-, [2M+Na]+ or [M+2H]2+")
        change = Formula()
        for sign, times, part in _TERM.findall(match["terms"]):
            change += Formula.parse(_SOLVENTS.get(part, part)) * int(sign + (times or "1"))
        return cls(name, change, int(match["sign"] + (match["charge"] or "1")), int(match["molecules"] or 1))

    @property
    def polarity(self) -> int:
        return 1 if self.charge > 0 else -1

    def mz(self, neutral_mass: Mass) -> Mass:
        mz: Mass = (neutral_mass * self.molecules + (self.change.mass - self.charge * ELECTRON)) / abs(self.charge)
        return mz

    def neutral_mass(self, mz: Mass) -> Mass:
        mass: Mass = (mz * abs(self.charge) - (self.change.mass - self.charge * ELECTRON)) / self.molecules
        return mass

    def ion(self, molecule: Formula) -> Formula:
        """The ion's own atoms, from which its isotope pattern follows."""
        return molecule * self.molecules + self.change


_USUAL = {
    1: ("[M+H]+", "[M+Na]+", "[M+K]+", "[M+NH4]+"),
    -1: ("[M-H]-", "[M+Cl]-", "[M+HCOO]-", "[M+CH3COO]-"),
}


def usual_adducts(polarity: int) -> tuple[Adduct, ...]:
    """What electrospray commonly gives in this polarity (1 or -1), the (de)protonated molecule first."""
    return tuple(map(Adduct.parse, _USUAL[polarity]))
