"""Measure the one peak of a reference ion's trace. It needs numpy alone, so that a small job starts at once."""

from dataclasses import dataclass

import numpy as np

from mzwatch.analyses.qc.traces import Trace
from mzwatch.arrays import Floats, Ints

LEAST_POINTS = 3
PROMINENCE = 3
"""A peak is at least this many times as high as the upper quartile of the trace around it."""
SURROUNDINGS_MIN = 2
FOOT = 0.01
CANDIDATES = 20


@dataclass(frozen=True)
class Elution:
    """Time and width are NaN for a steady signal; the width also for a peak that the trace's end cuts off."""

    rt_min: float
    fwhm_s: float
    area: float
    height: float
    start_min: float
    end_min: float
    top: Ints
    """The points at half height or above."""


def tallest_peak(trace: Trace, earliest_min: float = -np.inf, latest_min: float = np.inf) -> Elution | None:
    """The tallest peak with its apex in this time range, of at least three points with signal."""
    if len(trace) < LEAST_POINTS:
        return None
    time, signal = trace.time_min, trace.intensity
    smoothed = np.convolve(np.pad(signal, 1, "edge"), [0.25, 0.5, 0.25], "valid")
    stretch = np.cumsum(signal <= 0)
    sustained = (signal > 0) & (np.bincount(stretch, signal > 0)[stretch] >= LEAST_POINTS)
    padded = np.pad(smoothed, 1)
    maxima = (smoothed >= padded[:-2]) & (smoothed > padded[2:])
    apexes = np.flatnonzero(sustained & maxima & (time >= earliest_min) & (time <= latest_min))
    for apex in apexes[np.argsort(-smoothed[apexes], kind="stable")][:CANDIDATES]:
        start, end = apex - _reach(smoothed[apex::-1]), apex + _reach(smoothed[apex:])
        near = (time >= time[start] - SURROUNDINGS_MIN) & (time <= time[end] + SURROUNDINGS_MIN)
        near[start : end + 1] = False
        around = signal[near] if near.sum() >= 5 else smoothed[[start, end]].min(keepdims=True)
        is_top = smoothed[apex] >= smoothed[start : end + 1].max()
        if is_top and smoothed[apex] >= PROMINENCE * np.percentile(around, 75):
            return _measure(trace, start, end, float(np.median(around)))
    return None


def steady_signal(trace: Trace) -> Elution | None:
    """An infused or background ion: one that at least half of the scans have. Its height is their median."""
    present = np.flatnonzero(trace.intensity > 0)
    if not len(present) or len(present) < len(trace) / 2:
        return None
    height = float(np.median(trace.intensity[present]))
    area = trace.area() if len(trace) > 1 else np.nan
    return Elution(np.nan, np.nan, area, height, trace.time_min[0], trace.time_min[-1], present)


def _reach(side: Floats) -> int:
    """How far a peak extends along `side`, which begins at its apex: to its foot, or to the valley before the next."""
    lowest = np.minimum.accumulate(side)
    floor = np.median(side) if np.median(side) < side[0] / PROMINENCE else 0
    at_foot = side <= floor + FOOT * (side[0] - floor)
    past_valley = (lowest < 0.5 * side[0]) & (side > 1.5 * lowest + 0.05 * side[0])
    stops = np.flatnonzero(at_foot | past_valley)
    return int(side[: stops[0] + 1].argmin()) if len(stops) else len(side) - 1


def _measure(trace: Trace, start: int, end: int, baseline: float) -> Elution:
    time, signal = trace.time_min[start : end + 1], (trace.intensity[start : end + 1] - baseline).clip(min=0)
    half = signal.max() / 2
    top = np.flatnonzero(signal >= half)
    first, last, width = top[0], top[-1], np.nan
    if first > 0 and last < len(signal) - 1:
        rises = np.interp(half, signal[[first - 1, first]], time[[first - 1, first]])
        width = 60 * (np.interp(half, signal[[last + 1, last]], time[[last + 1, last]]) - rises)
    centre = float(np.average(time[top], weights=signal[top] - half))
    return Elution(centre, width, Trace("", time, signal).area(), 2 * half, time[0], time[-1], start + top)
