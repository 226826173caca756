"""One row for each adduct: duplicates from overlapping windows and isotope peaks are folded into it."""

import itertools

import numpy as np
import pandas as pd

from mzwatch.analyses.adducts.detection.pairs import BACKGROUND, KEPT, neighbours, same_ion
from mzwatch.arrays import Floats, Ints

_SAME_MZ_PPM = 8
_UNKNOWN_WIDTH_MIN = 0.2
_IONS = (("precursor_mz", "rt_min"), ("product_mz", "product_rt_min"))
"""Either ion may tie two rows together, since a neighbour can pull the other's m/z."""
_ISOTOPES = (
    # The least and greatest step in m/z, the slack in ppm, and the greatest height beside the lighter peak.
    (0.9970, 1.0034, 8, 0.8),  # 15N to 13C
    (1.9958, 2.0068, 8, 0.3),  # 34S, 18O and two steps, for when the peak between was missed
    (1.9970, 1.9980, 4, 2.2),  # 37Cl and 81Br; more slack would take in a 15N2 standard
)


def merge_isotopes_and_duplicates(pairs: pd.DataFrame) -> pd.DataFrame:
    """The leading pairs, with their numbers of `duplicates` and `isotopes`.

    Duplicates share a precursor or a product. Of them, one that is kept leads, and then the best score. An isotope peak
    follows its lighter peak even where that is rejected, so that no look-alike passes by way of its noisier isotope.
    A background ion is listed once.
    """
    pairs = pairs.iloc[np.lexsort([-pairs["score"].to_numpy(), pairs["verdict"].to_numpy() != KEPT])]
    background = pairs["verdict"].to_numpy() == BACKGROUND
    pairs = pairs[~(background & pd.Series(2 * same_ion(pairs) + background).duplicated().to_numpy())]
    leader = np.arange(len(pairs))
    for ion, time in _IONS:
        np.minimum.at(leader, *_together(pairs, 0, 0, _SAME_MZ_PPM, ion, time))
    pairs = _leaders(pairs, leader, "duplicates")

    leader = np.arange(len(pairs))
    precursor, product = pairs["precursor_height"].to_numpy(), pairs["product_height"].to_numpy()
    for (least, greatest, slack_ppm, ratio), (ion, time) in itertools.product(_ISOTOPES, _IONS):
        light, heavy = _together(pairs, least, greatest, slack_ppm, ion, time)
        measured = precursor[heavy] / precursor[light]
        fits = np.where(np.isnan(measured), product[heavy] / product[light], measured) <= ratio
        fits &= product[heavy] <= 2 * ratio * product[light]
        leader[heavy[fits]] = light[fits]
    return _leaders(pairs, leader, "isotopes")


def _together(
    pairs: pd.DataFrame, least: float, greatest: float, slack_ppm: float, ion: str, time: str
) -> tuple[Ints, Ints]:
    """Rows of one loss that elute together, the second heavier by `least` to `greatest`."""
    mz, rt = pairs[ion].to_numpy(), np.nan_to_num(pairs[time].to_numpy())
    width: Floats = np.nan_to_num(pairs["fwhm_min"].to_numpy(), nan=_UNKNOWN_WIDTH_MIN)
    group = 2 * pairs["loss_id"].to_numpy() + (pairs["polarity"].to_numpy() < 0)
    slack = mz * slack_ppm * 1e-6
    first, second = neighbours(group, mz, mz + least - slack, mz + greatest + slack)
    close = abs(rt[first] - rt[second]) <= 0.6 * np.minimum(width[first], width[second])
    return first[close], second[close]


def _leaders(pairs: pd.DataFrame, leader: Ints, count: str) -> pd.DataFrame:
    while (leader[leader] != leader).any():
        leader = leader[leader]
    followers = np.bincount(leader, minlength=len(pairs)) - 1
    return pairs.assign(**{count: followers})[followers >= 0]
