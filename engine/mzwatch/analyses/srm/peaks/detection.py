"""Where a record's traces peak together, and the boundaries that they share. Positions are points of its grid."""

import numpy as np

from mzwatch.arrays import Floats, Ints
from mzwatch.chromatography.peaks import smooth
from mzwatch.compute import kernel

_BASELINE_WIDTHS = 15
_FOOT = 0.02
_REACH = (3.0, 4.5)
"""The furthest that the front and the tail go from the apex, in their own half widths at half height."""


@kernel
def quantile(values: Floats, fraction: float) -> float:
    """The nearest rank, found by Hoare's selection."""
    work, rank = values.copy(), int(fraction * (len(values) - 1) + 0.5)
    low, high = 0, len(work) - 1
    while low < high:
        pivot, left, right = work[rank], low, high
        while left <= right:
            while work[left] < pivot:
                left += 1
            while pivot < work[right]:
                right -= 1
            if left <= right:
                work[left], work[right] = work[right], work[left]
                left, right = left + 1, right - 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return float(work[rank])


@kernel
def noise_level(values: Floats, floor: float) -> float:
    """The spread of a stretch of baseline: from its quartiles, or from its spikes where it is mostly empty."""
    if len(values) < 4:
        return floor
    middle, spikes = quantile(values, 0.5), 0.0
    for at in range(1, len(values) - 1):
        spike = values[at] - max(values[at - 1], values[at + 1], middle)
        if spike > 0.5 * (values[at] - middle) > 0:
            spikes += (values[at] - middle) ** 2
    lower, upper = middle - quantile(values, 0.16), (quantile(values, 0.75) - middle) / 0.674
    return float(max(floor, lower, min(upper, 3 * max(lower, floor)), np.sqrt(spikes / len(values))))


@kernel
def above_baseline(signal: Floats, width: float, floor: float) -> tuple[Floats, Floats, Floats]:
    """The smoothed traces, the same less their baselines, and each trace's noise. `width` is a peak's, in points."""
    traces, points = signal.shape
    smoothed, net, noise = np.empty((traces, points)), np.empty((traces, points)), np.empty(traces)
    blocks = max(1, int(points / (_BASELINE_WIDTHS * width)))
    levels = np.empty(blocks)
    for trace in range(traces):
        row = smooth(signal[trace], max(1, int(0.4 * width + 0.3)))
        for block in range(blocks):
            levels[block] = quantile(row[block * points // blocks : (block + 1) * points // blocks], 0.3)
        for at in range(points):
            place = min(max((at + 0.5) * blocks / points - 0.5, 0.0), blocks - 1.0)
            block = int(place)
            level = levels[block] + (place - block) * (levels[min(block + 1, blocks - 1)] - levels[block])
            smoothed[trace, at], net[trace, at] = row[at], row[at] - level
        noise[trace] = noise_level(signal[trace], floor)
    return smoothed, net, noise


@kernel
def consensus(net: Floats, noise: Floats, rows: Ints) -> Floats:
    """The geometric mean of the rows' signal to noise. It is high where all are, however high a single one may be."""
    mean = np.zeros(net.shape[1])
    for at in range(len(mean)):
        product = 1.0
        for row in rows:
            product *= 1 + max(net[row, at], 0.0) / noise[row]
            if product > 1e100:
                mean[at], product = mean[at] + np.log(product), 1.0
        mean[at] = np.expm1((mean[at] + np.log(product)) / len(rows)) if product > 1 or mean[at] else 0.0
    return mean


@kernel
def common_shape(net: Floats, noise: Floats, start: int, apex: int, end: int) -> Floats:
    """The weighted median of the traces from `start` to `end`, each scaled to 1 at the apex. Weak ones weigh less."""
    traces = len(net)
    weights, values, shape = np.zeros(traces), np.zeros(traces), np.zeros(end + 1 - start)
    total = 0.0
    for trace in range(traces):
        strength = max(net[trace, apex], 0.0) / noise[trace]
        weights[trace] = strength**2 / (strength**2 + 25)
        total += weights[trace]
    for at in range(start, end + 1):
        for trace in range(traces):
            values[trace] = net[trace, at] / net[trace, apex] if weights[trace] > 0 else 0.0
        median = np.inf
        for trace in range(traces):
            below = 0.0
            for other in range(traces):
                below += weights[other] if values[other] <= values[trace] else 0.0
            if below >= 0.45 * total:
                median = min(median, values[trace])
        shape[at - start] = median
    return shape


@kernel
def draw_boundaries(net: Floats, noise: Floats, spans: Ints, width: float) -> Ints:
    """Narrow each row of start, apex and end to where the common shape has fallen to its foot."""
    boundaries = spans.copy()
    for peak in range(len(spans)):
        start, apex, end = spans[peak, 0], spans[peak, 1], spans[peak, 2]
        shape = common_shape(net, noise, start, apex, end)
        for side in range(2):
            limit, step = (end, 1) if side else (start, -1)
            at, half = apex, 0.0
            while at != limit and (shape[at - start] > _FOOT or abs(at - apex) < max(0.75 * width, 2.0)):
                if not half and shape[at - start] < 0.5:
                    half = max(float(abs(at - apex)), width / 2)
                if half and abs(at - apex) >= _REACH[side] * half:
                    break
                at += step
            boundaries[peak, 2 * side] = at
    return boundaries
