"""Splitting of clusters that hold several elution peaks of different mass."""

from itertools import pairwise

import numpy as np

from mzwatch.analyses.amt.settings import AmtSettings
from mzwatch.arrays import Floats, Ints
from mzwatch.chem.tolerance import to_da
from mzwatch.chromatography.peaks import smooth, split_peaks

_MOST_PEAKS = 6
_LOWEST_PEAK = 0.15
_NARROWEST_PEAK = 4


def split(cluster: Ints, position: Ints, mass: Floats, abundance: Floats, settings: AmtSettings) -> Ints:
    """New cluster numbers. `position` counts MS1 scans."""
    order = np.lexsort((position, cluster))
    starts = np.flatnonzero(np.diff(cluster[order], prepend=-1))
    begins_part = np.zeros(len(order), bool)
    begins_part[starts] = True
    for start, end in zip(starts, [*starts[1:], len(order)], strict=True):
        rows = order[start:end]
        if position[rows[-1]] - position[rows[0]] >= min(2 * _NARROWEST_PEAK - 1, settings.split_gap_scans + 2):
            for cut in _cuts(position[rows] - position[rows[0]], mass[rows], abundance[rows], settings):
                begins_part[start + cut] = True
    parts = np.empty(len(order), np.int64)
    parts[order] = np.cumsum(begins_part)
    return parts


def _cuts(position: Ints, mass: Floats, abundance: Floats, settings: AmtSettings) -> list[int]:
    """The rows at which new parts begin."""
    gaps = set()
    if settings.split_at_gaps != "never":
        gaps = set((np.flatnonzero(np.diff(position) > settings.split_gap_scans + 1) + 1).tolist())
    boundaries = sorted(gaps | set(_valleys(position, abundance)))
    cuts = [0]
    for boundary, end in zip(boundaries, [*boundaries[1:], len(mass)], strict=False):
        forced = boundary in gaps and settings.split_at_gaps == "always"
        if forced or _differ(mass[cuts[-1] : boundary], mass[boundary:end], settings.split_ppm or 0):
            cuts.append(boundary)
    return cuts[1:]


def _valleys(position: Ints, abundance: Floats) -> list[int]:
    """The rows just after the lowest point between each two elution peaks."""
    seen = np.unique(position)
    profile = smooth(np.interp(np.arange(seen[-1] + 1), seen, np.bincount(position, abundance)[seen]), 1)
    start, apex, end = split_peaks(profile, 0.7, 0.0).T
    apexes = apex[(profile[apex] >= _LOWEST_PEAK * profile.max()) & (end - start + 1 >= _NARROWEST_PEAK)]
    if len(apexes) > _MOST_PEAKS:  # a noisy trace
        return []
    lowest = [left + profile[left:right].argmin() for left, right in pairwise(apexes)]
    return [int(row) for row in np.searchsorted(position, lowest, side="right")]


def _differ(left: Floats, right: Floats, least_ppm: float) -> bool:
    difference = abs(np.median(left) - np.median(right))
    return bool(difference >= max(to_da(least_ppm, left[0]), left.std(), right.std()))
