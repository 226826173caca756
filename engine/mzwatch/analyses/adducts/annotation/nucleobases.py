"""Whether what is left after the loss of a sugar can be a nucleobase."""

import numpy as np

from mzwatch.analyses.adducts.detection.pairs import SearchedLosses
from mzwatch.arrays import Bools, Floats, Ints
from mzwatch.chem.formula_search import FormulaFits, fit_formulas
from mzwatch.chem.formulas import Formula
from mzwatch.chem.masses import PROTON
from mzwatch.chem.tolerance import to_da

_UNCALIBRATED_PPM = 15
_CORE, _CORE_RDBE = Formula.parse("C4H4N2"), 4
"""Every base has at least uracil's C, H and N, and its rings and double bonds."""
_ELEMENTS = {"C": (4, 50), "H": (4, 104), "N": (2, 12), "O": (0, 16)}


def holds_nucleobase(fits: FormulaFits) -> Bools:
    carbon, hydrogen, nitrogen, oxygen = map(fits.count, "CHNO")
    usual = (hydrogen >= 0.5 * carbon) & (nitrogen <= carbon + 1) & (oxygen <= carbon)
    return fits.contain(_CORE) & (fits.rdbe >= _CORE_RDBE) & usual


def nucleobase_support(search: SearchedLosses, loss: Ints, product_mz: Floats, polarity: Ints | int) -> Floats:
    """A term of the score for inputs that have no traces: less where a sugar's loss leaves what cannot be a base.

    It is a penalty and no rule, since a base may carry sulfur, a halogen or a metal.
    """
    neutral = product_mz - polarity * PROTON
    asked = np.flatnonzero(np.array([one.is_sugar for one in search.losses])[search.parent[loss]])
    fits = fit_formulas(neutral[asked], to_da(_UNCALIBRATED_PPM, product_mz[asked]).clip(max=0.1), _ELEMENTS)
    support = np.zeros(len(loss))
    support[asked] = -3.0
    support[asked[fits.query[holds_nucleobase(fits)]]] = 0.0
    return support
