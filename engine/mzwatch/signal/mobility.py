"""Sum the points of an ion mobility frame over mobility, which gives centroids."""

import numpy as np

from mzwatch.arrays import Array, Floats
from mzwatch.chem.tolerance import PPM
from mzwatch.compute import kernel

SMOOTHING_PPM = 12.0
"""The standard deviation of the smoothing: about the scatter of one ion's points in a time-of-flight analyser."""
_STEPS = 3
"""Grid points to one standard deviation."""
_WEIGHTS = np.exp(-0.5 * (np.arange(-3 * _STEPS, 3 * _STEPS + 1) / _STEPS) ** 2)


def sum_mobility(mz: Array, intensity: Array) -> tuple[Floats, Floats]:
    """One peak for each maximum of the smoothed m/z profile, with all the intensity between the minima on its two
    sides, at the weighted mean m/z of those points. So no intensity is lost, and an ion is counted once."""
    keep = (intensity > 0) & (mz > 0)
    if not keep.all():
        mz, intensity = mz[keep], intensity[keep]
    if not len(mz):
        return np.zeros(0), np.zeros(0)
    cells = (np.log(mz) * (_STEPS / (SMOOTHING_PPM * PPM))).astype(np.int64)
    cells -= cells.min()
    if cells.max() < 20 * len(cells):
        heights, moments = np.bincount(cells, intensity), np.bincount(cells, intensity * mz)
        occupied = np.flatnonzero(heights)
        heights, moments = heights[occupied], moments[occupied]
    else:
        occupied, cells = np.unique(cells, return_inverse=True)
        heights, moments = np.bincount(cells, intensity), np.bincount(cells, intensity * mz)
    starts = np.flatnonzero(_peak_starts(occupied, heights, _WEIGHTS))
    total = np.add.reduceat(heights, starts)
    return np.add.reduceat(moments, starts) / total, total


@kernel
def _peak_starts(cells: Array, heights: Array, weights: Array) -> Array:
    """Whether each occupied cell is the first after a minimum of the smoothed profile."""
    reach, starts = len(weights) // 2, np.zeros(len(cells), np.bool_)
    first, level, falling = 0, 0.0, True
    for at in range(len(cells)):
        if at == 0 or cells[at] - cells[at - 1] > reach:
            begin, level, falling = cells[at], 0.0, True
        else:
            begin = cells[at - 1] + 1
        for cell in range(begin, cells[at] + 1):
            while cells[first] < cell - reach:
                first += 1
            smoothed, other = 0.0, first
            while other < len(cells) and cells[other] <= cell + reach:
                smoothed += heights[other] * weights[cells[other] - cell + reach]
                other += 1
            if smoothed != level:
                starts[at] |= falling and smoothed > level
                falling, level = smoothed < level, smoothed
    return starts
