"""Match neighbouring segments' peaks, and scale the segments to each other."""

from collections.abc import Sequence

import numpy as np

from mzwatch.analyses.stitch.model import Overlap, SegmentPeaks
from mzwatch.analyses.stitch.peaks.calibration import in_overlap
from mzwatch.analyses.stitch.settings import Scaling, StitchSettings
from mzwatch.arrays import Floats, Ints
from mzwatch.chem.tolerance import to_da
from mzwatch.signal.align import nearest


def match_overlap(lower: SegmentPeaks, upper: SegmentPeaks, settings: StitchSettings, tolerance_ppm: float) -> Overlap:
    below, above = (part.kept[in_overlap(part.mz[part.kept], lower.segment, upper.segment)] for part in (lower, upper))
    if settings.method == "s7":
        tolerance = np.full(len(above), upper.segment.settings.overlap_tolerance_da)
    else:
        tolerance = to_da(2 * tolerance_ppm, upper.mz[above])  # space charge shifts each window differently
    first, second = closest_pairs(lower.mz[below], upper.mz[above], tolerance)
    return Overlap(lower, upper, below[first], above[second], len(first) < settings.least_matches)


def closest_pairs(lower: Floats, upper: Floats, tolerance: Floats) -> tuple[Ints, Ints]:
    """Each upper m/z claims its closest lower one within its tolerance. Of several claims, the closest wins."""
    if not len(lower):
        return np.zeros(0, int), np.zeros(0, int)
    claimed = nearest(lower, upper)
    distance = np.abs(upper - lower[claimed])
    claims = np.flatnonzero(distance <= tolerance)
    claims = claims[np.argsort(distance[claims], kind="stable")]
    matched, winners = np.unique(claimed[claims], return_index=True)
    return matched, claims[winners]


def chain_factors(overlaps: Sequence[Overlap], scaling: Scaling) -> Floats:
    """A factor for each segment: 1 for the first, then the one before times their overlap's ratio."""
    return np.cumprod([1.0, *(_ratio(overlap, scaling) for overlap in overlaps)])


def median_ratio(overlap: Overlap) -> float:
    return float(np.exp(np.median(np.log(overlap.ratios)))) if len(overlap.ratios) else np.nan


def _ratio(overlap: Overlap, scaling: Scaling) -> float:
    if overlap.flagged or scaling == "none":
        return 1.0
    return float(overlap.ratios.mean()) if scaling == "mean" else median_ratio(overlap)
