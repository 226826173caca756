"""Peak shapes that call for a look: shoulders, tailing and jagged peaks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.peaks.measures import HEIGHT, NOISE
from mzwatch.analyses.srm.quantities.areas import PeakGroups
from mzwatch.arrays import Floats, Ints, offsets_of
from mzwatch.chromatography.peaks import smooth
from mzwatch.compute import kernel

SHAPES = ("asymmetry", "dent", "flatness", "jaggedness")
SHAPE_FLAGS = ("shoulder", "tailing", "jagged")
_LEAST_SIGNAL_TO_NOISE = 10.0
_LEAST_POINTS = 7
_FOOT = 0.1


@dataclass(frozen=True)
class ShapeLimits:
    asymmetry: float = 2.0
    """The tail's width over the front's at a tenth of the height, or the other way round."""
    dent: float = 0.08
    """Of the height, beyond twice the noise."""
    flatness: float = 0.58
    """The width at 80% of the height over that at 30%, which is 0.43 for a Gaussian."""
    jaggedness: float = 0.2


def shape_measures(groups: PeakGroups, ends_min: Floats) -> pd.DataFrame:
    """`SHAPES` of each transition between its row of `ends_min`; NaN for one too weak or too short to have a shape."""
    height, noise = groups.measures[:, HEIGHT], groups.measures[:, NOISE]
    traces = [trace for record in groups.records for trace in record.traces]
    strong, shapes = (
        np.flatnonzero(height >= _LEAST_SIGNAL_TO_NOISE * noise),
        np.full((len(traces), len(SHAPES)), np.nan),
    )
    if len(strong):
        margins = ends_min + np.array([-1e-9, 1e-9])
        peaks = [traces[at].intensity[slice(*traces[at].time_min.searchsorted(margins[at]))] for at in strong.tolist()]
        offsets = offsets_of(np.array(list(map(len, peaks))))
        shapes[strong] = _shapes(np.concatenate(peaks, dtype=float), offsets, height[strong], noise[strong])
    return pd.DataFrame(shapes, columns=SHAPES)


def shape_flags(shapes: pd.DataFrame, label: Ints, limits: ShapeLimits | None = None) -> pd.DataFrame:
    """`SHAPE_FLAGS`, from `SHAPES` and signal_to_noise. `label` numbers the transitions of one label of one group.

    Shoulders, tailing and flat tops come from the column, an isomer or the detector, so most of a label's
    transitions decide for all. One that differs from the others has `bad_shape`.
    """
    limits, usual = (
        limits or ShapeLimits(),
        shapes[["asymmetry", "flatness"]].groupby(label).transform("median"),
    )
    dented = (shapes.dent > limits.dent).astype(float).mask(shapes.dent.isna()).groupby(label).transform("mean") > 0.5
    rough = (shapes.jaggedness > limits.jaggedness) & (shapes.signal_to_noise >= 3 * _LEAST_SIGNAL_TO_NOISE)
    return pd.DataFrame(
        {
            "shoulder": dented | (usual.flatness > limits.flatness),
            "tailing": np.maximum(usual.asymmetry, 1 / usual.asymmetry) > limits.asymmetry,
            "jagged": rough,
        }
    )


@kernel
def _shapes(intensity: Floats, offsets: Ints, height: Floats, noise: Floats) -> Floats:
    shapes = np.full((len(height), 4), np.nan)
    for at in range(len(height)):
        raw = intensity[offsets[at] : offsets[at + 1]]
        if len(raw) < _LEAST_POINTS:
            continue
        raw = (raw - raw.max()) / height[at] + 1
        peak = smooth(raw, max(1, (raw > 0.5).sum() // 6))
        apex, scatter = peak.argmax(), noise[at] / height[at]
        if not peak[apex] > 0.3:
            continue
        raw, peak = raw / peak[apex], peak / peak[apex]
        (front, tail), top, base = _crossings(peak, _FOOT), _crossings(peak, 0.8), _crossings(peak, 0.3)
        middle = (top[0] + top[1]) / 2
        if tail - front >= _LEAST_POINTS - 2:
            shapes[at, 0] = max(tail - middle, 0.5) / max(middle - front, 0.5)
            shapes[at, 1] = max(_dent(peak) - 2 * scatter, 0.0)
            shapes[at, 2] = (top[1] - top[0]) / (base[1] - base[0])
            shapes[at, 3] = _jaggedness(raw, int(front), int(tail))
    return shapes


@kernel
def _crossings(peak: Floats, level: float) -> tuple[float, float]:
    """The first and the last place at which a peak is at this level, in points."""
    first, last = 0, len(peak) - 1
    while peak[first] < level:
        first += 1
    while peak[last] < level:
        last -= 1
    before = (peak[first] - level) / (peak[first] - peak[first - 1]) if first else 0.0
    after = (peak[last] - level) / (peak[last] - peak[last + 1]) if last < len(peak) - 1 else 0.0
    return first - before, last + after


@kernel
def _dent(peak: Floats) -> float:
    """How far the peak lies below its log-concave hull, at most.

    A Gaussian is log-concave, with or without an exponential tail, and two that are partly resolved are not.
    """
    logs, hull, corners = np.log(np.maximum(peak, 1e-3)), np.empty(len(peak), np.int64), 0
    for at in range(len(peak)):
        if peak[at] >= _FOOT:
            while corners > 1:
                a, b = hull[corners - 2], hull[corners - 1]
                if (logs[b] - logs[a]) * (at - a) > (logs[at] - logs[a]) * (b - a):
                    break
                corners -= 1
            hull[corners], corners = at, corners + 1
    deepest = 0.0
    for corner in range(corners - 1):
        a, b = hull[corner], hull[corner + 1]
        for at in range(a + 1, b):
            deepest = max(deepest, np.exp(logs[a] + (logs[b] - logs[a]) * (at - a) / (b - a)) - peak[at])
    return deepest


@kernel
def _jaggedness(peak: Floats, first: int, last: int) -> float:
    """The share of the trace's ups and downs that one rise and one fall do not explain."""
    path, highest = 0.0, peak[first]
    for at in range(first, last):
        path, highest = path + abs(peak[at + 1] - peak[at]), max(highest, peak[at + 1])
    return float(1 - (2 * highest - peak[first] - peak[last]) / path) if path > 0 else 0.0
