"""The solvent's share of each peak, from the scans before the plug of a flow injection."""

import numpy as np

from mzwatch.arrays import Floats, Ints, gather
from mzwatch.chem.tolerance import Tolerance
from mzwatch.run import Run

LEAST_FOLD = 3
"""A peak that is less than this many times its background is the solvent's."""


def background_intensity(run: Run, rows: Ints, mz: Floats, tolerance_ppm: float) -> Floats:
    """The mean intensity at each m/z over these scans, where a scan without the peak counts as 0. NaN without scans.

    The tolerance is doubled, since the nearly empty analyser has less space charge than in the plug.
    """
    if not len(rows):
        return np.full(len(mz), np.nan)
    positions = gather(run.offsets, rows)[0]
    positions = positions[np.argsort(run.mz[positions])]
    summed = np.concatenate([[0], np.cumsum(run.intensity[positions], dtype=float)])
    first, stop = np.searchsorted(run.mz[positions], Tolerance(2 * tolerance_ppm).bounds(mz))
    return np.asarray((summed[stop] - summed[first]) / len(rows))
