"""A spectrum's peaks as singly charged ions, each with the evidence that a match to it would be."""

import math
from typing import NamedTuple

import numpy as np

from mzwatch.analyses.search.spectra.loading import Spectra
from mzwatch.arrays import Bools, Floats, Ints, gather, offsets_of
from mzwatch.chem.masses import ISOTOPE_STEP, PROTON
from mzwatch.chem.tolerance import Tolerance
from mzwatch.compute import kernel

MZ, WIDTH, SPREAD, WEIGHT, SHARE, RANK = range(6)
"""The columns of a peak: singly charged m/z, tolerance and expected error in Da, the log-odds of a match, its share of
the spectrum's intensity, and its place among the spectrum's peaks by what a match would tell, from 0."""

_BEST_WEIGHT = 7.5
_LEAST_WEIGHT = 0.5
_GUESSED_CHARGE_COST = 1.5


class Calibration(NamedTuple):
    """For each run: the offset of its masses in ppm, and their standard deviation."""

    fragment_offset_ppm: Floats
    fragment_spread: Floats
    """As a share of the tolerance."""
    precursor_offset_ppm: Floats
    precursor_spread_ppm: Floats
    measured: Bools
    """Whether these come from the run, and are not assumed."""


class Peaks(NamedTuple):
    rows: Floats
    """Those of query q are ``offsets[q]:offsets[q + 1]``, by ascending m/z."""
    offsets: Ints


def weigh_peaks(
    spectra: Spectra, chosen: Ints, charge: Ints, most: int, tolerance: Tolerance, calibration: Calibration
) -> Peaks:
    """Fold isotopes into their first peak, keep the strongest, and bring them to charge 1.

    Where the precursor has three charges or more, a peak with no isotopes is also read as doubly charged.
    """
    positions, offsets = gather(spectra.offsets, chosen)
    query = np.repeat(np.arange(len(chosen)), np.diff(offsets))
    run = spectra.run[chosen]
    mz = spectra.mz[positions] * (1 - 1e-6 * calibration.fragment_offset_ppm[run])[query]
    height, peak_charge = spectra.intensity[positions].astype(float), np.zeros(len(mz), np.int64)
    _fold_isotopes(mz, height, offsets, charge, tolerance.width_da(mz), peak_charge)

    rank, tied_rank = _ranks(query, offsets, height)
    share = height / np.bincount(query, height)[query]
    kept = np.flatnonzero((rank < most) & (height > 0))
    guessed = kept[(peak_charge[kept] == 0) & (charge[query[kept]] >= 3) & (mz[kept] > 250)]
    source = np.r_[kept, guessed]
    ion_charge = np.r_[np.maximum(peak_charge[kept], 1), np.full(len(guessed), 2)]
    query, ion = query[source], (mz[source] - PROTON) * ion_charge + PROTON
    width = tolerance.width_da(mz[source]) * ion_charge
    spread = calibration.fragment_spread[run][query] * tolerance.width_da(np.maximum(mz[source], 300)) * ion_charge
    weight = _log_odds(ion, tied_rank[source], spread)
    weight[len(kept) :] -= _GUESSED_CHARGE_COST

    offsets = offsets_of(np.bincount(query, minlength=len(chosen)))
    telling = _ranks(query, offsets, weight)[0]
    rows = np.column_stack([ion, width, spread, np.maximum(weight, _LEAST_WEIGHT), share[source], telling])
    return Peaks(rows[np.argsort(query * 2.0**20 + ion, kind="stable")], offsets)


def _log_odds(ion: Floats, rank: Floats, spread: Floats) -> Floats:
    """Strong peaks are more often true ions; light ions, and imprecise ones, are more often matched by chance."""
    imprecision = np.clip(spread / (5e-6 * np.maximum(ion, 300)), 0.5, 12)
    return _BEST_WEIGHT - np.log(1 + rank / 8) + 1.5 * np.log(np.clip(ion, 100, 900) / 900) - np.log(imprecision)


def _ranks(group: Ints, offsets: Ints, value: Floats) -> tuple[Ints, Floats]:
    """Each value's place in its group, greatest first: once all different, and once with ties sharing their mean."""
    bits = (value - value.min(initial=0)).astype(np.float32).view(np.int32)  # positive floats sort as their bits do
    key = (group << 32) - bits
    order = np.argsort(key, kind="stable")
    place = np.arange(len(key)) - offsets[group[order]]
    first: Bools = np.r_[True, np.diff(key[order]) != 0][: len(key)]
    tie = np.cumsum(first) - 1
    rank, tied = np.empty(len(key), np.int64), np.empty(len(key))
    rank[order], tied[order] = place, (place[first] + (np.bincount(tie) - 1) / 2)[tie]
    return rank, tied


@kernel
def _fold_isotopes(mz: Floats, height: Floats, offsets: Ints, charge: Ints, width: Floats, peak_charge: Ints) -> None:
    """Add each isotope peak's height to the first of its series, and note that peak's charge."""
    for query in range(len(charge)):
        end = offsets[query + 1]
        for first in range(offsets[query], end):
            for z in range(min(charge[query], 4), 0, -1):
                if height[first] == 0 or peak_charge[first] or width[first] > 0.25 / z * (4 if z == 1 else 1):
                    continue
                last, limit = first, height[first] * (0.6 + mz[first] * z / 1200)
                for at in range(first + 1, end):
                    miss = mz[at] - mz[last] - ISOTOPE_STEP / z
                    if miss > width[at]:
                        break
                    if math.fabs(miss) <= width[at] and 0 < height[at] < limit:
                        last, limit = at, height[at] * max(1.0, mz[first] * z / 2400)
                        height[first] += height[at]
                        height[at], peak_charge[first] = 0.0, z
