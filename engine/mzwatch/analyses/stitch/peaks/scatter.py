"""How far one ion's m/z scatters between scans or runs, and the tolerance that follows from it."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from mzwatch.arrays import Floats
from mzwatch.chem.tolerance import ppm_error
from mzwatch.signal.align import nearest
from mzwatch.stats.robust import robust_sd

LEAST_TOLERANCE_PPM = 2.0
MOST_TOLERANCE_PPM = 100.0
TOLERANCE_SDS = 4
STRONGEST = 100
LEAST_PAIRS = 10
_MOST_SPECTRA = 12

Peaks = tuple[Floats, Floats]
"""Ascending m/z, and intensities."""


def measured_tolerance(series: Iterable[Sequence[Peaks]]) -> float:
    """Four standard deviations of a strong ion's m/z, and at least 2 ppm.

    In each series of like spectra, the strongest peaks of one are paired with the nearest strong peak of the next.
    Their differences have twice an ion's variance. They are not centred, since a drift must be bridged too.
    """
    differences: list[Floats] = [np.zeros(0)]
    for spectra in series:
        some = spectra[:: 1 + len(spectra) // _MOST_SPECTRA]
        strong = [mz for peaks in some if len(mz := _strongest(*peaks))]
        differences += [_differences(*pair) for pair in pairwise(strong)]
    if not len(close := _same_ions(np.concatenate(differences))):
        return LEAST_TOLERANCE_PPM
    return float(
        np.clip(TOLERANCE_SDS * robust_sd(close, 0) / 2**0.5, LEAST_TOLERANCE_PPM, MOST_TOLERANCE_PPM).round(1)
    )


def mz_offset(reference: Peaks, other: Peaks) -> float:
    """The median ppm by which a spectrum's strongest peaks lie above the reference's; NaN unless a third of them
    agree on it, since unlike samples pair by chance."""
    differences = _differences(_strongest(*reference), _strongest(*other))
    if not len(close := _same_ions(differences)):
        return np.nan
    offset = float(np.median(close))
    agree = abs(differences - offset) < max(LEAST_TOLERANCE_PPM, abs(offset)) / 2
    return offset if agree.mean() >= 1 / 3 else np.nan


def _differences(before: Floats, after: Floats) -> Floats:
    return ppm_error(after[nearest(after, before)], before)


def _same_ions(differences: Floats) -> Floats:
    """The differences that are small enough to be one ion's; none where they are too few to be more than chance."""
    close = differences[abs(differences) < MOST_TOLERANCE_PPM]
    return close if len(close) >= max(LEAST_PAIRS, len(differences) / 5) else close[:0]


def _strongest(mz: Floats, intensity: Floats) -> Floats:
    strongest = np.sort(mz[np.argsort(intensity)[-STRONGEST:]])
    return strongest[strongest > 0]
