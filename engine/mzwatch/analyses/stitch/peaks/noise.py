"""The noise level of each segment, and the side lobes of strong peaks."""

from collections.abc import Sequence

import numpy as np

from mzwatch.analyses.stitch.peaks.groups import Signals
from mzwatch.arrays import Bools, Floats
from mzwatch.chem.tolerance import ppm_error

LEAST_SIGNALS = 30
LOBE_REACH_PPM = 100


def noise_levels(pooled: Sequence[Signals]) -> Floats:
    """The 5th percentile of each segment's signals: instruments store what passes a threshold just above the noise.

    A segment with too few signals to tell takes the lowest level of the others, or NaN if none has one.
    """
    levels = np.array([np.percentile(one.intensity, 5) if len(one.mz) >= LEAST_SIGNALS else np.nan for one in pooled])
    return np.where(np.isnan(levels), np.fmin.reduce(levels), levels)


def side_lobes(mz: Floats, intensity: Floats) -> Bools:
    """Which peaks, by ascending m/z, lie under the ringing of a far stronger neighbour.

    At d ppm from a peak, ringing on an LTQ FT stays below max(3 / d**2, 0.05 / d) of its height, and below a fifth.
    """
    flagged = np.zeros(len(mz), bool)
    below = np.arange(len(mz) - 1)
    step = 1
    while len(below):
        above = below + step
        ppm = ppm_error(mz[above], mz[below]).clip(min=1)
        near = ppm <= LOBE_REACH_PPM
        below, above, ppm = below[near], above[near], ppm[near]
        envelope = np.maximum(3 / ppm**2, 0.05 / ppm).clip(max=0.2)
        flagged[below] |= intensity[below] < envelope * intensity[above]
        flagged[above] |= intensity[above] < envelope * intensity[below]
        step += 1
        below = below[below + step < len(mz)]
    return flagged
