"""Where candidate molecules come from: a compound table, or every plausible formula over some elements."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from mzwatch.analyses.stitch.inputs.compounds import Compounds, Entry
from mzwatch.arrays import Floats, expand
from mzwatch.chem.adducts import Adduct
from mzwatch.chem.elements import HALOGENS, atom_mass
from mzwatch.chem.formula_search import FormulaFits, Ranges, fit_formulas
from mzwatch.chem.formulas import Formula

CATION = Adduct.parse("[M]+")


class Source(Protocol):
    elements: tuple[str, ...]
    has_cations: bool
    has_names: bool

    def match(self, masses: Floats, within_da: Floats, adduct: Adduct) -> tuple[FormulaFits, Floats]:
        """The molecules that fit, and for each the log of its chance to be in a sample, whatever the spectrum."""

    def isomers(self, formula: Formula, adduct: Adduct) -> list[Entry]: ...


class CompoundTable:
    """A formula is the likelier the more isomers the table lists. A salt never flies as one."""

    has_names = True

    def __init__(self, compounds: Compounds) -> None:
        self._entries = {False: compounds.molecules, True: compounds.cations}
        atoms = {atom for formulas in self._entries.values() for formula in formulas for atom, _ in formula.atoms}
        self.elements = tuple(sorted(atoms))
        self.has_cations = bool(compounds.cations)
        self._index = {cations: self._sorted(list(formulas)) for cations, formulas in self._entries.items()}
        present = min(0.3, 300 / (len(compounds.molecules) + len(compounds.cations)))
        self._priors = {}
        for cations, fits in self._index.items():
            isomers = np.array([len(entries) for entries in self._entries[cations].values()], float)[fits.query]
            salt = fits.count("Na") + fits.count("K") > 0
            self._priors[cations] = np.log(present) + 0.7 * np.log(isomers) - 3 * salt

    def _sorted(self, formulas: Sequence[Formula]) -> FormulaFits:
        column = {atom: at for at, atom in enumerate(self.elements)}
        cells = [(row, column[atom], count) for row, formula in enumerate(formulas) for atom, count in formula.atoms]
        rows, columns, values = np.array(cells, int).reshape(-1, 3).T
        counts = np.zeros((len(formulas), len(column)), np.int16)
        counts[rows, columns] = values
        mass = np.bincount(rows, values * np.array([atom_mass(atom) for atom in column])[columns], len(formulas))
        return FormulaFits(self.elements, np.arange(len(formulas)), counts, mass.astype(float)).take(
            np.argsort(mass, kind="stable")
        )

    def match(self, masses: Floats, within_da: Floats, adduct: Adduct) -> tuple[FormulaFits, Floats]:
        known = self._index[adduct == CATION]
        query, rows = expand(*np.searchsorted(known.mass, [masses - within_da, masses + within_da]))
        return replace(known.take(rows), query=query), self._priors[adduct == CATION][rows]

    def isomers(self, formula: Formula, adduct: Adduct) -> list[Entry]:
        return self._entries[adduct == CATION].get(formula, [])


class AllFormulas:
    """A formula is the likelier the fewer atoms it has beyond C, H and O, and the more ordinary its ratios."""

    has_cations = has_names = False

    def __init__(self, ranges: Ranges) -> None:
        self._ranges = ranges
        self.elements = fit_formulas(np.zeros(0), 0.0, ranges).elements

    def match(self, masses: Floats, within_da: Floats, adduct: Adduct) -> tuple[FormulaFits, Floats]:
        fits = fit_formulas(masses, within_da, self._ranges)
        carbon, oxygen, nitrogen, phosphorus = (fits.count(element) for element in "CONP")
        halogens = sum(fits.count(element) for element in HALOGENS)
        others = fits.counts.sum(axis=1) - carbon - fits.count("H") - oxygen - nitrogen
        hydrogen_ratio = (fits.count("H") + halogens) / carbon
        penalty = 0.7 * nitrogen + 1.8 * others + 3 * (oxygen < 3 * phosphorus)
        penalty += 6 * (0.6 - hydrogen_ratio).clip(min=0) + 4 * ((oxygen - 3 * phosphorus) / carbon - 0.7).clip(min=0)
        penalty += 0.3 * (fits.rdbe - oxygen - nitrogen - 8).clip(min=0)
        return fits, np.log(0.1) - penalty

    def isomers(self, formula: Formula, adduct: Adduct) -> list[Entry]:
        return []
