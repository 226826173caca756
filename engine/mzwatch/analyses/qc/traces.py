"""Intensity against time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mzwatch.arrays import Floats
from mzwatch.run import Run

GRID_POINTS = 20_000


@dataclass(frozen=True)
class Trace:
    name: str
    time_min: Floats
    """Ascending."""
    intensity: Floats

    @classmethod
    def of(cls, name: str, time_min: Floats, intensity: Floats) -> "Trace":
        """From points in any order. Those without a time are left out."""
        known = np.flatnonzero(np.isfinite(time_min))
        order = known[np.argsort(time_min[known], kind="stable")]
        return cls(name, np.asarray(time_min[order], float), np.asarray(intensity[order], float))

    def __len__(self) -> int:
        return len(self.time_min)

    def area(self) -> float:
        """The trapezoid integral, in intensity times seconds."""
        return float(np.sum(np.diff(self.time_min) * (self.intensity[1:] + self.intensity[:-1])) * 30)

    def between(self, start_min: float, end_min: float) -> "Trace":
        inside = (self.time_min >= start_min) & (self.time_min <= end_min)
        return Trace(self.name, self.time_min[inside], self.intensity[inside])


def stored_traces(run: Run, *kinds: str) -> list[Trace]:
    traces = (Trace.of(one.id, one.time_min, one.intensity) for one in run.chromatograms if one.kind in kinds)
    return [trace for trace in traces if len(trace)]


def combine(name: str, traces: Sequence[Trace], how: np.ufunc = np.add) -> Trace:
    """The sum, or with ``np.maximum`` the greatest, of traces that were sampled at different times.

    They are interpolated onto an even grid at their usual spacing, each within its own time range only.
    """
    if len(traces) == 1:
        return Trace(name, traces[0].time_min, traces[0].intensity)
    start, end = min(trace.time_min[0] for trace in traces), max(trace.time_min[-1] for trace in traces)
    lasting = [trace for trace in traces if np.ptp(trace.time_min) > 0]
    steps = [np.full(len(trace), np.ptp(trace.time_min) / (len(trace) - 1)) for trace in lasting]
    points = min(round((end - start) / np.median(np.concatenate(steps))) + 1, GRID_POINTS) if steps else 0
    grid = np.linspace(start, end, points) if steps else np.unique([trace.time_min[0] for trace in traces])
    combined = np.zeros(len(grid))
    for trace in traces:
        span = slice(np.searchsorted(grid, trace.time_min[0]), np.searchsorted(grid, trace.time_min[-1], "right"))
        combined[span] = how(combined[span], np.interp(grid[span], trace.time_min, trace.intensity))
    return Trace(name, grid, combined)
