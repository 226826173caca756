"""What each trace shows between a peak group's borders."""

import numpy as np

from mzwatch.analyses.srm.peaks.detection import common_shape, noise_level
from mzwatch.arrays import Floats, Ints
from mzwatch.compute import kernel

MEASURES = ("height", "area", "background", "noise", "signal_to_noise", "area_error", "shape_misfit")
HEIGHT, AREA, BACKGROUND, NOISE, SIGNAL_TO_NOISE, AREA_ERROR, SHAPE_MISFIT = range(len(MEASURES))
_FLANK_SPANS = 3


@kernel
def integrate(time_min: Floats, intensity: Floats, start_min: float, end_min: float) -> tuple[float, float, float]:
    """The area under a trace's own points in intensity x seconds, the seconds that it covers, and its highest point."""
    area = seconds = highest = 0.0
    for at in range(len(time_min) - 1):
        left, right = max(time_min[at], start_min), min(time_min[at + 1], end_min)
        if left < right:
            slope = (intensity[at + 1] - intensity[at]) / (time_min[at + 1] - time_min[at])
            first, last = intensity[at] + slope * (left - time_min[at]), intensity[at] + slope * (right - time_min[at])
            area += 30 * (first + last) * (right - left)
            seconds += 60 * (right - left)
            highest = max(highest, first, last)
    return area, seconds, highest


@kernel
def _background(signal: Floats, start: int, end: int, noise: float) -> float:
    """The mean of the levels at the two borders, but within the noise of the lower: the other may be on a slope.

    A level is the mean of the border's point and the two beyond it.
    """
    before, after = signal[max(start - 2, 0) : start + 1], signal[end : end + 3]
    first, last = before.sum() / len(before), after.sum() / len(after)
    return float(max(min((first + last) / 2, min(first, last) + noise), 0.0))


@kernel
def _flanks(signal: Floats, start: int, end: int) -> Floats:
    reach = max(_FLANK_SPANS * (end - start), 40)
    first, last = max(start - reach, 0), min(end + reach, len(signal) - 1)
    values = np.empty(start - first + last - end)
    for at in range(len(values)):
        values[at] = signal[first + at] if first + at < start else signal[first + at + end + 1 - start]
    return values


@kernel
def _misfit(signal: Floats, smoothed: Floats, shape: Floats, level: float, noise: float) -> float:
    """The share of a trace's peak that the common shape does not explain, beyond what its own noise would leave."""
    both = shapes = total = rough = 0.0
    for at in range(len(shape)):
        both += (smoothed[at] - level) * shape[at]
        shapes += shape[at] ** 2
        total += (smoothed[at] - level) ** 2
        if 0 < at < len(shape) - 1:
            bend = signal[at] - (signal[at - 1] + signal[at + 1]) / 2
            rough += (bend - smoothed[at] + (smoothed[at - 1] + smoothed[at + 1]) / 2) ** 2
    if not (total > 0 and shapes > 0):
        return 0.0
    unexplained = total - max(both, 0.0) ** 2 / shapes
    return float(np.sqrt(max(unexplained - max(2 * len(shape) * noise**2, rough), 0.0) / total))


@kernel
def measure(
    time_min: Floats,
    grids: tuple[Floats, Floats, Floats],
    raw: tuple[Floats, Floats, Ints],
    spread: Floats,
    floor: float,
    borders: Ints,
) -> Floats:
    """`MEASURES` for each peak group and trace. `grids` are the signal, it smoothed, and that less its baseline."""
    (signal, smoothed, net), (raw_time, raw_intensity, offsets) = grids, raw
    found = np.zeros((len(borders), len(signal), SHAPE_MISFIT + 1))
    for peak in range(len(borders)):
        start, apex, end = borders[peak, 0], borders[peak, 1], borders[peak, 2]
        shape = common_shape(net, spread, start, apex, end)
        for trace in range(len(signal)):
            own, row = slice(offsets[trace], offsets[trace + 1]), found[peak, trace]
            area, seconds, highest = integrate(raw_time[own], raw_intensity[own], time_min[start], time_min[end])
            noise = noise_level(_flanks(signal[trace], start, end), floor)
            level = _background(signal[trace], start, end, noise)
            row[HEIGHT] = max(highest - level, 0.0)
            row[BACKGROUND] = min(level * seconds, area)
            row[AREA] = area - row[BACKGROUND]
            row[NOISE] = noise
            row[SIGNAL_TO_NOISE] = max(min(smoothed[trace, apex] - level, net[trace, apex]), 0.0) / noise
            row[AREA_ERROR] = noise * seconds * np.sqrt(1 / (end - start) + 1 / 3)
            inside = slice(start, end + 1)
            row[SHAPE_MISFIT] = _misfit(signal[trace, inside], smoothed[trace, inside], shape, level, noise)
    return found
