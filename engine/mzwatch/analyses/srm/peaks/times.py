"""When each analyte is expected in one run, from the list's times and the run's clear peaks."""

from dataclasses import dataclass

import numpy as np

from mzwatch.arrays import Floats

LEAST_ANCHORS = 5
_UNCALIBRATED_SPREAD_MIN = 0.5
_MOST_ANCHORS = 500


@dataclass(frozen=True)
class Line:
    slope: float
    intercept_min: float
    scatter_min: float


@dataclass(frozen=True)
class Expected:
    """An entry for each record; NaN where the list gives no usable time."""

    time_min: Floats
    spread_min: Floats
    """The deviation that is no surprise."""
    line: Line | None


def fit_line(listed: Floats, observed_min: Floats) -> Line | None:
    """Siegel's repeated median, which half of the points cannot mislead. None unless it explains the times."""
    known = np.flatnonzero(np.isfinite(listed) & np.isfinite(observed_min))
    known = known[:: len(known) // _MOST_ANCHORS + 1]
    x, y = listed[known], observed_min[known]
    if len(np.unique(x)) < LEAST_ANCHORS:
        return None
    run = x[:, None] - x
    slope = float(np.median(np.nanmedian((y[:, None] - y) / np.where(run == 0, np.nan, run), axis=1)))
    intercept = float(np.median(y - slope * x))
    scatter = 1.4826 * float(np.median(np.abs(y - slope * x - intercept))) * (1 + 5 / len(x))
    return Line(slope, intercept, scatter) if slope > 0 and scatter < 0.5 * y.std() else None


def expected_times(listed_min: Floats, listed_irt: Floats, anchors_min: Floats, width_min: float) -> Expected:
    """`anchors_min` has the apex of each record with a clear peak, else NaN. iRT is of use only once it is fitted."""
    time = listed_min.copy()
    spread = np.full(len(time), max(_UNCALIBRATED_SPREAD_MIN, 2 * width_min))
    fitted = None
    for listed in (listed_irt, listed_min):
        if line := fit_line(listed, anchors_min):
            known = np.isfinite(listed)
            time[known] = line.slope * listed[known] + line.intercept_min
            spread[known] = max(2 * line.scatter_min, 2 * width_min, 1e-3)
            fitted = line
    return Expected(time, spread, fitted)
