"""A record's traces on one time grid, smoothed and with their baselines taken off."""

from dataclasses import dataclass, replace

import numpy as np

from mzwatch.analyses.srm.peaks.detection import above_baseline, consensus
from mzwatch.analyses.srm.peaks.records import Members, Record
from mzwatch.arrays import Bools, Floats, Ints, offsets_of
from mzwatch.chromatography.peaks import fwhm, smooth
from mzwatch.chromatography.targeted import ExtractedTrace
from mzwatch.run import Chromatogram

_MOST_POINTS = 50_000
_LEAST_WIDTH_POINTS = 3.0
_LEAST_COVERED, _ENOUGH_WIDTHS = 0.5, 8
_SAMPLED_RECORDS = 150


@dataclass(frozen=True)
class Scale:
    """What a run's peaks and noise are like."""

    width_min: float
    noise_floor: float


@dataclass(frozen=True)
class Grid:
    """The two-dimensional arrays have a row for each transition."""

    members: Members
    time_min: Floats
    """Evenly spaced."""
    signal: Floats
    smoothed: Floats
    net: Floats
    """`smoothed`, less the baseline."""
    noise: Floats
    noise_floor: float
    width: float
    """A usual peak's, in points."""
    complete: Bools
    """False for a trace that covers little of the time, as one does that is acquired only when triggered."""
    raw: tuple[Floats, Floats, Ints]
    """The traces' own times and intensities, with offsets."""
    error_ppm: Floats
    """Of the analyte's transitions; no rows for SRM."""
    precursors: Floats

    def leading(self, reference: bool | None) -> Ints:
        """The complete traces of the analyte, of its reference, or with None of both."""
        rows = np.arange(len(self.signal))
        rows = rows if reference is None else rows[(rows >= self.members.targets) == reference]
        return rows[self.complete[rows]] if self.complete[rows].any() else rows

    def strength(self, rows: Ints) -> Floats:
        return consensus(self.net, self.noise, rows)

    def reordered(self, first: int, points: Ints) -> "Grid":
        """The stretch from the point `first`, with the analyte's traces taken from `points` and the reference's own."""
        targets, part = self.members.targets, slice(first, first + len(points))
        signal, smoothed, net = (
            np.concatenate([one[:targets].take(points, axis=1), one[targets:, part]])
            for one in (self.signal, self.smoothed, self.net)
        )
        time, count = self.time_min[part], len(signal)
        return replace(
            self,
            time_min=time,
            signal=signal,
            smoothed=smoothed,
            net=net,
            raw=(np.tile(time, count), signal.ravel(), len(time) * np.arange(count + 1)),
            error_ppm=self.error_ppm.take(points, axis=1),
            precursors=self.precursors.take(points, axis=1),
        )


def grid_of(record: Record, scale: Scale) -> Grid:
    time, traces = _even_times(record), record.traces
    signal = _interpolated(traces, time)
    covered = np.array([min(one.time_min[-1], time[-1]) - max(one.time_min[0], time[0]) for one in traces])
    width = min(max(scale.width_min / (time[1] - time[0]), _LEAST_WIDTH_POINTS), len(time))
    raw = (
        np.concatenate([one.time_min for one in traces], dtype=float),
        np.concatenate([one.intensity for one in traces], dtype=float),
        offsets_of(np.array([len(one.time_min) for one in traces])),
    )
    extracted = [one for one in traces[: record.members.targets] if isinstance(one, ExtractedTrace)]
    errors = [one.error_ppm[np.searchsorted(one.time_min[:-1], time - (time[1] - time[0]) / 2)] for one in extracted]
    return Grid(
        record.members,
        time,
        signal,
        *above_baseline(signal, float(width), scale.noise_floor),
        scale.noise_floor,
        float(width),
        covered >= min(_LEAST_COVERED * (time[-1] - time[0]), _ENOUGH_WIDTHS * scale.width_min),
        raw,
        np.array(errors, float).reshape(-1, len(time)),
        _interpolated(record.precursors, time),
    )


def _even_times(record: Record) -> Floats:
    """Over the time in which at least half of the analyte's quantitative traces were measured."""
    members = record.members
    own = record.traces[: members.targets]
    traces = [one for one, counted in zip(own, members.quantitative, strict=False) if counted] or own
    half = (len(traces) - 1) // 2
    start = sorted(one.time_min[0] for one in traces)[half]
    end = sorted((one.time_min[-1] for one in traces), reverse=True)[half]
    step = sorted((one.time_min[-1] - one.time_min[0]) / (len(one.time_min) - 1) for one in traces)[half]
    return np.linspace(start, end, min(max(round((end - start) / step) + 1, 3), _MOST_POINTS))


def _interpolated(traces: tuple[Chromatogram, ...], time: Floats) -> Floats:
    """Where a trace was not measured, it has a low level of its own."""
    signal, margin = np.empty((len(traces), len(time))), 2 * (time[1] - time[0])
    for row, one in zip(signal, traces, strict=True):
        row[:] = np.interp(time, one.time_min, one.intensity)
        if one.time_min[0] > time[0] + margin or one.time_min[-1] < time[-1] - margin:
            brief = one.time_min[-1] - one.time_min[0] < _LEAST_COVERED * (time[-1] - time[0])
            row[(time < one.time_min[0]) | (time > one.time_min[-1])] = np.quantile(one.intensity, 0 if brief else 0.25)
    return signal


def sampled(count: int, most: int = _SAMPLED_RECORDS) -> range:
    """Evenly spread positions, for what a sample of a large run's records tells as well as all of them."""
    return range(0, count, -(-count // most))


def run_scale(records: list[Record], width_s: float | None) -> Scale:
    """The width is that of the targets' clearer peaks. No noise is taken to be below the detector's small steps."""
    targets = [one for one in records if not one.members.assay.decoy]
    records = [targets[at] for at in sampled(len(targets))]
    points = [np.concatenate([one.intensity for one in record.traces], dtype=float) for record in records]
    steps = [np.abs(np.diff(one)) for one in points]
    small = [np.quantile(one[one > 0], 0.2) for one in steps if one.any()]
    highest = max(float(np.abs(one).max()) for one in points)
    floor = max(float(np.median(small)) / 2, 1e-7 * highest) if small else 1.0
    if width_s:
        return Scale(width_s / 60, floor)
    strengths, widths = np.array([_tallest(record, floor) for record in records]).T
    clear = strengths >= min(np.quantile(strengths, 0.9), 20)
    return Scale(float(np.median(widths[clear])), floor)


def _tallest(record: Record, floor: float) -> tuple[float, float]:
    """The strength of the record's clearest peak, and its width."""
    time = _even_times(record)
    signal = _interpolated(record.traces, time)
    _, net, noise = above_baseline(signal, min(max(len(time) / 100, _LEAST_WIDTH_POINTS), 15.0), floor)
    strength = consensus(net, noise, np.arange(len(net)))
    apex = int(strength.argmax())
    total = smooth(signal[net[:, apex] >= 0].sum(axis=0), 1)
    total -= np.quantile(total, 0.2)
    return strength[apex], fwhm(time, total, 0, apex, len(total) - 1)
