"""Formulas of C, H, N and O that fit both ions of a pair and differ by its loss."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from mzwatch.analyses.adducts.detection.pairs import SearchedLosses
from mzwatch.analyses.adducts.losses.definitions import ATOM_MASSES, SUGARS, Loss
from mzwatch.arrays import Bools, Floats, Ints
from mzwatch.chem.masses import PROTON

_LISTED = 4
_UNCALIBRATED_PPM = 15
_URACIL = (4, 4, 2, 0, 4)
"""What is left after a sugar's loss has at least uracil's C, H and N, and its rings and double bonds."""


@cache
def _molecules() -> tuple[Floats, Ints]:
    """Plausible molecules in order of mass, with their C, H, N, O and their rings plus double bonds."""
    carbon, nitrogen, oxygen = (grid.ravel() for grid in np.mgrid[1:51, :13, :17])
    sound = (nitrogen <= carbon + 1) & (oxygen <= carbon)
    rings = np.arange(31)
    hydrogen = (2 * carbon + 2 + nitrogen)[sound, None] - 2 * rings
    backbone, ring = np.nonzero(hydrogen >= 0.5 * carbon[sound, None])
    counts = np.column_stack(
        [carbon[sound][backbone], hydrogen[backbone, ring], nitrogen[sound][backbone], oxygen[sound][backbone], ring]
    )
    masses = counts[:, :4] @ np.array(ATOM_MASSES)
    order = np.argsort(masses)
    return masses[order], counts[order]


def _holds_nucleobase(counts: Ints) -> Bools:
    return np.asarray((counts[:, :5] >= _URACIL).all(axis=1))


def _is_sugar(loss: Loss) -> bool:
    return any(loss.atoms == sugar.atoms for sugar in SUGARS)


def nucleobase_support(search: SearchedLosses, loss: Ints, product_mz: Floats, polarity: Ints | int) -> Floats:
    """A term of the score for inputs that have no traces: less where a sugar's loss leaves what cannot be a base.

    It is a penalty and no rule, since a base may carry sulfur, a halogen or a metal.
    """
    masses, counts = _molecules()
    masses, neutral = masses[_holds_nucleobase(counts)], product_mz - polarity * PROTON
    reach = product_mz * _UNCALIBRATED_PPM * 1e-6
    none = np.searchsorted(masses, neutral - reach) == np.searchsorted(masses, neutral + reach)
    return np.where(none & np.array([_is_sugar(one) for one in search.losses])[search.parent[loss]], -3.0, 0.0)


def spell(atoms: Sequence[int]) -> str:
    return "".join(
        f"{element}{count if count > 1 else ''}" for element, count in zip("CHNO", atoms, strict=True) if count
    )


def suggest_formulas(rows: pd.DataFrame, losses: Sequence[Loss], tolerance_ppm: float) -> pd.DataFrame:
    """The neutral formula with the least summed error, its product's, its precursor's error, and the next best."""
    suggestions = []
    for at, precursor, product, polarity in rows[["loss_id", "precursor_mz", "product_mz", "polarity"]].itertuples(
        False
    ):
        fits = _fitting(losses[at], precursor, product, polarity, tolerance_ppm)
        others = " ".join(fit[0] for fit in fits[1:_LISTED]) + (" ..." if len(fits) > _LISTED else "")
        suggestions.append((*fits[0], others) if fits else ("", "", np.nan, ""))
    kinds = {"formula": str, "product_formula": str, "formula_ppm": float, "other_formulas": str}
    return pd.DataFrame(suggestions, rows.index, list(kinds)).astype(kinds)


def _fitting(loss: Loss, precursor: float, product: float, polarity: int, ppm: float) -> list[tuple[str, str, float]]:
    if loss.atoms is None or loss.carbon_13:
        return []
    masses, counts = _molecules()
    span = slice(*np.searchsorted(masses, product * (1 + np.array([-ppm, ppm]) * 1e-6) - polarity * PROTON))
    ions, atoms = masses[span] + polarity * PROTON, counts[span]
    errors = (precursor / (ions + loss.mass) - 1) * 1e6
    fits = abs(errors) <= ppm
    if _is_sugar(loss):
        fits &= _holds_nucleobase(atoms)
    best = np.flatnonzero(fits)[np.argsort((abs(errors) + abs(product / ions - 1) * 1e6)[fits])][: _LISTED + 1]
    return [(spell((atoms[at, :4] + loss.atoms).tolist()), spell(atoms[at, :4].tolist()), errors[at]) for at in best]
