"""Formulas of C, H, N and O that fit both ions of a pair and differ by its loss."""

from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from mzwatch.analyses.adducts.losses import ATOM_MASSES, SUGARS, Loss
from mzwatch.arrays import Floats, Ints
from mzwatch.masses import PROTON

_LISTED = 4
_NUCLEOBASE_NITROGENS, _NUCLEOBASE_RINGS = 2, 4
"""What is left after a sugar's loss has at least uracil's nitrogens, and its rings and double bonds."""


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
    if any(loss.atoms == sugar.atoms for sugar in SUGARS):
        fits &= (atoms[:, 2] >= _NUCLEOBASE_NITROGENS) & (atoms[:, 4] >= _NUCLEOBASE_RINGS)
    best = np.flatnonzero(fits)[np.argsort((abs(errors) + abs(product / ions - 1) * 1e6)[fits])][: _LISTED + 1]
    return [(spell((atoms[at, :4] + loss.atoms).tolist()), spell(atoms[at, :4].tolist()), errors[at]) for at in best]
