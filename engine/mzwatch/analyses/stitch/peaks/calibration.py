"""Correct m/z by each segment's internal calibrant."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mzwatch.analyses.stitch.peaks.groups import Groups
from mzwatch.analyses.stitch.scans.segments import Segment
from mzwatch.arrays import Bools, Floats
from mzwatch.errors import AnalysisError

SEARCH_DA = 0.01
LEAST_RATE_PERCENT = 40
OVERLAP_MARGIN_DA = 0.1


def calibrant_shift(path: Path, segment: Segment, groups: Groups) -> float:
    """What to add to the segment's m/z to put its calibrant right; NaN if it has no calibrant."""
    calibrant, tolerance = segment.settings.calibrant_mz, segment.settings.calibrant_tolerance_da
    if not calibrant:
        return np.nan
    shifts = calibrant - groups.mz
    shifts = shifts[(np.abs(shifts) <= SEARCH_DA) & (groups.rate_percent > LEAST_RATE_PERCENT)]
    if not len(shifts):
        found = f"no peak within {SEARCH_DA} Da is in more than {LEAST_RATE_PERCENT}% of the scans"
    elif abs(shift := float(shifts[np.abs(shifts).argmin()])) >= tolerance:
        found = f"the nearest steady peak is {abs(shift):.5f} Da away, and the tolerance is {tolerance:g} Da"
    else:
        return shift
    remedy = "Choose another calibrant or 0 for none, or widen its tolerance or the bin width."
    problem = f"the calibrant m/z {calibrant} is missing: {found}"
    raise AnalysisError(problem, path=path, place=str(segment), remedy=remedy)


def in_overlap(mz: Floats, lower: Segment, upper: Segment) -> Bools:
    return (mz >= upper.low - OVERLAP_MARGIN_DA) & (mz <= lower.high + OVERLAP_MARGIN_DA)


def corrections(mz: Floats, at: int, segments: Sequence[Segment], shifts: Sequence[float]) -> Floats:
    """What to add to each m/z of segment `at`: its shift, or in an overlap of two calibrated segments their mean."""
    added = np.full(len(mz), np.nan_to_num(shifts[at]))
    for lower in (at - 1, at):
        if 0 <= lower < len(segments) - 1 and not np.isnan(mean := (shifts[lower] + shifts[lower + 1]) / 2):
            added[in_overlap(mz, segments[lower], segments[lower + 1])] = mean
    return added
