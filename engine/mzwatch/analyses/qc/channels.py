"""Sort a run's spectra into channels: scans that are made alike, so that their intensities can be compared."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mzwatch.arrays import Ints
from mzwatch.readers.names import format_of
from mzwatch.run import Run

POLARITY_NAMES = {1: "positive", -1: "negative", 0: ""}
LEAST_REPEATS = 4
"""A channel of fewer scans shows no course in time."""

_Key = tuple[float, float, str]
_Split = dict[_Key, list[int]]
"""Spectra by their window and filter line."""


@dataclass(frozen=True)
class Channel:
    level: int
    polarity: int
    low_mz: float
    """The scan window for MS1, and the isolation window above; NaN if there is no one window."""
    high_mz: float
    rows: Ints
    """Its spectra, in time order."""
    targeted: bool = True
    """False for fragment spectra and zoom scans of ever-changing precursors."""

    @property
    def window(self) -> str:
        if np.isnan(self.low_mz):
            return ""
        return f"{self.low_mz:.7g}" + (f"-{self.high_mz:.7g}" if self.high_mz > self.low_mz else "")

    @property
    def name(self) -> str:
        return " ".join(filter(None, (f"MS{self.level}", POLARITY_NAMES[self.polarity], self.window)))


def ms_levels(run: Run) -> Ints:
    """0 for UV spectra. mzXML has none: there, a spectrum that states no level is MS1 unless it has a precursor."""
    if format_of(run.path) != "mzxml":
        return run.scans.ms_level
    return np.where(run.scans.ms_level > 0, run.scans.ms_level, 1 + np.isfinite(run.scans.precursor_mz))


def find_channels(run: Run) -> list[Channel]:
    """MS1 splits by polarity, scan window and filter line; DIA, PRM and SRM by polarity and isolation window."""
    levels, scans, channels = ms_levels(run), run.scans, []
    for level, polarity in sorted(set(zip(levels.tolist(), scans.polarity.tolist(), strict=True))):
        if level == 0:
            continue
        rows = np.flatnonzero((levels == level) & (scans.polarity == polarity))
        rows = rows[np.argsort(scans.rt_min[rows], kind="stable")]
        split = _by_window(run, rows, level)
        zooms = _zoom_windows(split) if level == 1 else []
        zoomed = np.isin(rows, [row for key in zooms for row in split.pop(key)])
        if _are_planned(split, level):
            channels += [
                Channel(level, polarity, low or np.nan, high or np.nan, np.array(members))
                for (low, high, _), members in sorted(split.items())
            ]
        else:
            channels.append(Channel(level, polarity, np.nan, np.nan, rows[~zoomed], targeted=level == 1))
        if zooms:
            channels.append(Channel(level, polarity, np.nan, np.nan, rows[zoomed], targeted=False))
    return channels


def _by_window(run: Run, rows: Ints, level: int) -> _Split:
    scans = run.scans
    if level == 1:
        low, high, lines = scans.window_low_mz[rows], scans.window_high_mz[rows], scans.filter[rows].tolist()
    else:
        low = np.fmin(scans.isolation_low_mz[rows], scans.precursor_mz[rows])
        high, lines = np.fmax(scans.isolation_high_mz[rows], scans.precursor_mz[rows]), [""] * len(rows)
    split = defaultdict(list)
    keys = zip(np.nan_to_num(low).round(3).tolist(), np.nan_to_num(high).round(3).tolist(), lines, strict=True)
    for row, key in zip(rows.tolist(), keys, strict=True):
        split[key].append(row)
    return split


def _zoom_windows(split: _Split) -> list[_Key]:
    """Narrow MS1 windows that the data chose: they seldom repeat, and they stand between many of the survey scans."""
    survey = max(split, key=lambda key: (key[1] - key[0]) * len(split[key]))
    narrow = [key for key in split if 0 < key[1] - key[0] < (survey[1] - survey[0]) / 10]
    if not narrow or np.median([len(split[key]) for key in narrow]) >= LEAST_REPEATS:
        return []
    cycles = np.searchsorted(np.sort(split[survey]), [row for key in narrow for row in split[key]])
    return narrow if len(set(cycles)) >= LEAST_REPEATS else []


def _are_planned(split: _Split, level: int) -> bool:
    """Whether the method fixed these windows, as opposed to the data: precursors of DDA, or observed m/z ranges."""
    if level > 1:
        return bool(np.median([len(rows) for rows in split.values()]) >= LEAST_REPEATS)
    low, high = np.array(sorted({key[:2] for key in split})).T
    shared = np.minimum(high[1:], high[:-1]) - low[1:]
    nearly_same = shared > 0.8 * (np.maximum(high[1:], high[:-1]) - low[:-1])
    return all(line for *_, line in split) or not len(shared) or bool(nearly_same.mean() <= 0.5)
