"""The candidate peak groups of one record, measured and with their sub-scores."""

from dataclasses import dataclass

import numpy as np

from mzwatch.analyses.srm.peaks.detection import above_baseline, consensus, draw_borders
from mzwatch.analyses.srm.peaks.measures import measure
from mzwatch.analyses.srm.peaks.records import Record
from mzwatch.analyses.srm.peaks.subscores import CLEAR, SCORES, sub_scores
from mzwatch.arrays import Floats, Ints
from mzwatch.chromatography.peaks import apex_time, fwhm, smooth, split_peaks

COLUMNS = ("apex_min", "start_min", "end_min", "fwhm_s", "truncated", *SCORES)
_VALLEY = 0.7
_LEAST_WIDTH_POINTS = 3.0
_NEAR_EXPECTED = 3


@dataclass(frozen=True)
class Scale:
    """What a run's peaks and noise are like."""

    width_min: float
    noise_floor: float


@dataclass(frozen=True)
class Found:
    """The first axis of each array is the candidate."""

    values: Floats
    """`COLUMNS`."""
    borders: Ints
    measures: Floats


def run_scale(records: list[Record], width_s: float | None) -> Scale:
    """The width is that of the clearer peaks. No noise is taken to be below the detector's small steps."""
    steps = [np.abs(np.diff(record.raw_intensity)) for record in records]
    small = [np.quantile(one[one > 0], 0.2) for one in steps if one.any()]
    highest = max(float(np.abs(record.raw_intensity).max()) for record in records)
    floor = max(float(np.median(small)) / 2, 1e-7 * highest) if small else 1.0
    if width_s:
        return Scale(width_s / 60, floor)
    strengths, widths = np.array([_tallest(record, floor) for record in records]).T
    clear = strengths >= min(np.quantile(strengths, 0.9), 20)
    return Scale(float(np.median(widths[clear])), floor)


def _tallest(record: Record, floor: float) -> tuple[float, float]:
    """The strength of the record's clearest peak, and its width."""
    _, net, noise = above_baseline(record.signal, max(len(record.time_min) / 100, _LEAST_WIDTH_POINTS), floor)
    strength = consensus(net, noise)
    apex = int(strength.argmax())
    total = smooth(record.signal[net[:, apex] >= 0].sum(axis=0), 1)
    total -= np.quantile(total, 0.2)
    return strength[apex], fwhm(record.time_min, total, 0, apex, len(total) - 1)


def find_candidates(record: Record, scale: Scale, most: int, by_reference: bool, expected_min: float) -> Found:
    """The `most` strongest peaks and those nearest the expected time; always at least one, if only of baseline.

    With `by_reference`, a reference that shows a peak alone sets the apexes and borders.
    """
    members, time = record.members, record.time_min
    width = min(max(scale.width_min / record.step_min, _LEAST_WIDTH_POINTS), len(time))
    smoothed, net, noise = above_baseline(record.signal, width, scale.noise_floor)
    leading = slice(members.targets if by_reference and members.targets < len(net) else 0, None)
    strength = consensus(net[leading], noise[leading])
    if leading.start and strength.max() < CLEAR:
        leading, strength = slice(0, None), consensus(net, noise)
    spans = _strongest(split_peaks(strength, _VALLEY, 0.0), strength, time, most, expected_min, scale.width_min)
    borders = draw_borders(net[leading], noise[leading], spans, width)
    raw = (record.raw_time_min, record.raw_intensity, record.offsets)
    measures = measure(time, (record.signal, smoothed, net), raw, noise, scale.noise_floor, borders)
    paired = np.flatnonzero(members.partner[: members.targets] >= 0)
    pairs = np.column_stack([paired, members.partner[paired]])
    scores = sub_scores(record.signal, borders, measures, members.library, members.targets, pairs)
    places = [_place(time, strength, *span) for span in borders.tolist()]
    return Found(np.hstack([places, scores]), borders, measures)


def _strongest(spans: Ints, strength: Floats, time: Floats, most: int, expected_min: float, width_min: float) -> Ints:
    spans = spans[spans[:, 2] > spans[:, 0]]
    if not len(spans):
        return np.array([[0, len(time) // 2, len(time) - 1]])
    heights = strength[spans[:, 1]]
    chosen = np.argsort(-heights, kind="stable")[:most]
    if np.isfinite(expected_min):
        nearby = heights / (1 + ((time[spans[:, 1]] - expected_min) / (2 * width_min + 1e-9)) ** 2)
        chosen = np.union1d(chosen, np.argsort(-nearby, kind="stable")[:_NEAR_EXPECTED])
    return spans[np.sort(chosen)]


def _place(time: Floats, strength: Floats, start: int, apex: int, end: int) -> tuple[float, ...]:
    """A peak is truncated if the traces begin or end while it is above a tenth of its height."""
    if not strength[apex] > 0:
        return np.nan, time[start], time[end], np.nan, False
    cut = any(strength[at] > max(0.1 * strength[apex], 1) for at in (start, end) if at in (0, len(time) - 1))
    return apex_time(time, strength, apex), time[start], time[end], 60 * fwhm(time, strength, start, apex, end), cut
