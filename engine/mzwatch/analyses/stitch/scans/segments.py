"""Which of a run's scan windows are the segments to stitch."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from mzwatch.analyses.stitch.scans.selection import ScanSet, TimeRange
from mzwatch.analyses.stitch.settings import SegmentSettings, StitchSettings, window_bounds
from mzwatch.arrays import Ints
from mzwatch.errors import AnalysisError, InputError
from mzwatch.run import Run

Window = tuple[float, float]

MOST_WINDOWS = 1000
"""Published methods use a few dozen."""


@dataclass(frozen=True)
class Segment:
    number: int
    """From 1, in ascending order, with skipped segments counted."""
    low: float
    high: float
    rows: Ints
    """Its scans' positions in the run, within the time range."""
    settings: SegmentSettings
    background_rows: Ints
    """Its scans before the plug of a flow injection."""
    method_limit_ms: float | None
    """The instrument method's maximum injection time, where the file records it."""

    @property
    def window(self) -> str:
        return _spelt([(self.low, self.high)])

    def __str__(self) -> str:
        return f"segment {self.number} (m/z {self.window})"


def find_segments(
    run: Run,
    scan_set: ScanSet,
    time: TimeRange,
    settings: StitchSettings,
    per_segment: Sequence[SegmentSettings],
    warnings: list[str],
) -> list[Segment]:
    """The segments in ascending order, each with its settings. What is left out goes into `warnings`."""
    scans = {(one.low_mz, one.high_mz): np.sort(one.rows) for one in scan_set.types}
    present = sorted(scans)
    if len(present) > MOST_WINDOWS:
        raise InputError(f"its scans have {len(present)} different windows, so it is no segmented run", path=run.path)
    windows = _named(run, present, settings.windows) if settings.windows else _tiling(present, warnings)
    if per_segment and len(per_segment) != len(windows):
        problem = f"it has {len(windows)} segments (m/z {_spelt(windows)}), but the settings have {len(per_segment)}"
        remedy = "Give settings for each segment, skipped ones too, but none for full scans or nested windows."
        raise InputError(problem, path=run.path, remedy=remedy)
    segments = []
    for at, (window, given) in enumerate(zip(windows, per_segment or [SegmentSettings()] * len(windows), strict=True)):
        rows = scans[window]
        times, longest = run.scans.rt_min[rows], float(np.fmax.reduce(run.scans.max_injection_ms[rows]))
        limit = longest if longest > 0 else None
        if settings.method == "s7" and given.max_injection_ms is None:
            given = given.model_copy(update={"max_injection_ms": limit})
        segments.append(Segment(at + 1, *window, rows[time.holds(times)], given, rows[time.background(times)], limit))
    return segments


def chosen_segments(run: Run, every: list[Segment], settings: StitchSettings, warnings: list[str]) -> list[Segment]:
    """Those that are not skipped, and have scans in the time range."""
    if settings.skip_front + settings.skip_rear >= len(every):
        problem = f"skip_front and skip_rear leave none of its {len(every)} segments"
        raise AnalysisError(problem, path=run.path, remedy="Skip fewer.")
    wanted = every[settings.skip_front : len(every) - settings.skip_rear]
    segments = [segment for segment in wanted if len(segment.rows)]
    if not segments:
        remedy = f"Set start_min and end_min within {run.scans.rt_min.min():.2f} to {run.scans.rt_min.max():.2f} min."
        raise AnalysisError("no scan lies in the time range", path=run.path, remedy=remedy)
    if outside := [(segment.low, segment.high) for segment in wanted if not len(segment.rows)]:
        warnings.append(f"Left out the windows with no scan in the time range: m/z {_spelt(outside)}.")
    _check(run, segments, settings, warnings)
    return segments


def _named(run: Run, present: list[Window], names: Sequence[str]) -> list[Window]:
    chosen = set()
    for name in names:
        low, high = window_bounds(name)
        distance, nearest = min((max(abs(window[0] - low), abs(window[1] - high)), window) for window in present)
        if distance > 0.05:
            raise InputError(f"it has no scan window {name}", path=run.path, remedy=f"It has {_spelt(present)}.")
        chosen.add(nearest)
    for window in sorted(chosen):
        if nested := _inside(window, sorted(chosen)):
            problem = f"the window {_spelt(nested[:1])} lies inside {_spelt([window])}"
            raise InputError(problem, path=run.path, remedy="Name only one of them.")
    return sorted(chosen)


def _tiling(present: list[Window], warnings: list[str]) -> list[Window]:
    full = [window for window in present if _is_full_scan(window, _inside(window, present))]
    rest = [window for window in present if window not in full]
    nested = sorted({inner for window in rest for inner in _inside(window, rest)})
    if full:
        warnings.append(f"Left out the full scans of m/z {_spelt(full)}.")
    if nested:
        warnings.append(f"Left out the windows nested in others: m/z {_spelt(nested)}.")
    return [window for window in rest if window not in nested]


def _inside(outer: Window, windows: list[Window]) -> list[Window]:
    return [window for window in windows if window != outer and outer[0] <= window[0] and window[1] <= outer[1]]


def _is_full_scan(window: Window, inner: list[Window]) -> bool:
    """Whether windows inside it tile it: they cover half of it, or overlap in a chain over a tenth of it."""
    if len(inner) < 2:
        return False
    stretches: list[list[float]] = []
    chained = 0.0
    for low, high in inner:
        if not stretches or low > stretches[-1][1]:
            stretches.append([low, high])
        elif high > stretches[-1][1]:
            stretches[-1][1] = high
            chained = max(chained, high - stretches[-1][0])
    width = window[1] - window[0]
    return sum(high - low for low, high in stretches) >= width / 2 or chained >= max(width / 10, 50)


def _check(run: Run, segments: list[Segment], settings: StitchSettings, warnings: list[str]) -> None:
    for segment in segments:
        calibrant = segment.settings.calibrant_mz
        if calibrant and not segment.low <= calibrant <= segment.high:
            remedy = "Settings go by segment in ascending order; 0 means no calibrant."
            problem = f"its calibrant, m/z {calibrant}, is outside the window"
            raise InputError(problem, path=run.path, place=str(segment), remedy=remedy)
    for lower, upper in pairwise(segments):
        if settings.method == "s7" and upper.low >= lower.high:
            remedy = "Skip the segments on one side, or use the robust method, which needs no overlaps."
            raise AnalysisError(f"it does not overlap {lower}", path=run.path, place=str(upper), remedy=remedy)
        if upper.low > lower.high:
            warnings.append(f"No segment covers m/z {_spelt([(lower.high, upper.low)])}.")


def _spelt(windows: Sequence[Window]) -> str:
    names = [f"{low:.7g}-{high:.7g}" for low, high in windows]
    return ", ".join(names if len(names) <= 24 else [*names[:22], "...", names[-1]])
