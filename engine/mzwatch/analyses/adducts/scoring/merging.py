"""One row for each adduct: duplicates from overlapping windows and isotope peaks are merged into it."""

import itertools
import math

import numpy as np
import pandas as pd

from mzwatch.analyses.adducts.detection.pairs import BACKGROUND, KEPT, alike, neighbours, same_ion
from mzwatch.arrays import Floats, Ints
from mzwatch.chem.tolerance import to_da

_SAME_MZ_PPM = 8
_UNKNOWN_WIDTH_MIN = 0.2
_IONS = (("precursor_mz", "rt_min"), ("product_mz", "product_rt_min"))
"""Either ion may tie two rows together, since a neighbour can pull the other's m/z."""
_ISOTOPES = (
    # The least and greatest step in m/z, the slack in ppm, and the greatest height beside the lighter peak.
    (0.9970, 1.0034, 8, 0.8),  # 15N to 13C
    (1.9958, 2.0068, 8, 0.3),  # 34S, 18O and two steps, for when the peak between was missed
    (1.9970, 1.9980, 4, 2.2),  # 37Cl and 81Br; more slack would take in a 15N2 standard
    (2.9990, 3.0101, 8, None),  # three steps, where the peak is about as tall as nature makes it
)


def natural_ratio(mz: Floats, steps: int, m2_ratio: Floats | float = np.nan) -> Floats:
    """About how tall the isotope peak `steps` Da up is beside the monoisotopic one, for a molecule rich in carbon.

    13C atoms are Poisson. What a measured M+2 peak has beyond them, from halogens or sulfur, is taken once or twice.
    """
    carbon = 0.0108 * mz / 15
    heavy = np.fmax(m2_ratio - carbon**2 / 2, 0.025) if steps > 2 else 0.025  # at two steps it may be the standard
    terms = (
        carbon ** (steps - 2 * n) / math.factorial(steps - 2 * n) * heavy**n / 3 ** (n * (n - 1) / 2)
        for n in range(steps // 2 + 1)
    )
    return np.asarray(sum(terms))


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
    for (least, greatest, slack_ppm, limit), (ion, time) in itertools.product(_ISOTOPES, _IONS):
        light, heavy = _together(pairs, least, greatest, slack_ppm, ion, time)
        ratio = limit or 2 * natural_ratio(pairs["precursor_mz"].to_numpy()[light], 3)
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
    group = alike(pairs)
    slack = to_da(slack_ppm, mz)
    first, second = neighbours(group, mz, mz + least - slack, mz + greatest + slack)
    close = abs(rt[first] - rt[second]) <= 0.6 * np.minimum(width[first], width[second])
    return first[close], second[close]


def _leaders(pairs: pd.DataFrame, leader: Ints, count: str) -> pd.DataFrame:
    while (leader[leader] != leader).any():
        leader = leader[leader]
    followers = np.bincount(leader, minlength=len(pairs)) - 1
    return pairs.assign(**{count: followers})[followers >= 0]
