"""How far an ion's centroids scatter from scan to scan, which sets the width of a mass trace.

One width for all instruments would either break a TOF's traces or merge ions that an Orbitrap resolves.
"""

from collections.abc import Sequence

import numpy as np

from mzwatch.arrays import Floats, Ints, expand
from mzwatch.chem.tolerance import Tolerance, ppm_error
from mzwatch.run import Run
from mzwatch.stats.laplace import fit_laplace_mixture

_SAMPLED_SCANS, _SAMPLED_STEPS = 200, 5000
_WINDOW_PPM = 60.0
_MIN_IONS, _MOST_NEIGHBOURS = 100, 20
_SCALES = 4.0
_LEAST_PPM, _UNKNOWN_PPM, _GREATEST_PPM = 7.0, 12.0, 40.0


def trace_tolerance(run: Run, series: Sequence[Ints]) -> Tolerance:
    """Four Laplace scales of the steps in m/z from each scan to the next of its series, such as one window's."""
    followed = np.concatenate([np.column_stack([scans[:-1], scans[1:]]) for scans in series])
    sample = followed[:: len(followed) // _SAMPLED_SCANS + 1]
    steps = np.concatenate([_steps_ppm(run.peaks(one)[0], run.peaks(two)[0]) for one, two in sample])
    model = fit_laplace_mixture(steps[:: len(steps) // _SAMPLED_STEPS + 1], _WINDOW_PPM)
    if model.true_share * len(steps) < _MIN_IONS:
        return Tolerance(_UNKNOWN_PPM)
    return Tolerance(round(float(np.clip(_SCALES * model.scale, _LEAST_PPM, _GREATEST_PPM)), 1))


def _steps_ppm(before: Floats, after: Floats) -> Floats:
    """From each centroid to all of the next scan's in the window. Unlike the nearest, chance ones then lie flat."""
    first, stop = (np.searchsorted(after, bound) for bound in Tolerance(_WINDOW_PPM).bounds(before))
    own, near = expand(first, np.minimum(stop, first + _MOST_NEIGHBOURS))
    return ppm_error(after[near], before[own])
