"""The types of scans that isolate no precursor: full scans, SIM, zoom, lock-mass and all-ion scans."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mzwatch.acquisition.grouping import LEAST_REPEATS, common, repeats, split
from mzwatch.acquisition.model import Role, ScanType
from mzwatch.arrays import Floats, Ints
from mzwatch.run import Scans

ALIKE = 0.75
"""Two observed ranges come from one window if they share this much of what they span together."""
NARROW = 0.25
"""A window of less than this share of a full scan's is SIM, whatever its label."""
FRAGMENTING_EV = 8
"""An MS1 scan with this much more collision energy than its like is an all-ion scan. Less serves the ions' transfer."""
_INCIDENTAL = re.compile(r" lock\b|\{[\d,]+\} *|\[.*")
_SOURCE_ENERGY = re.compile(r"\bsid=(\d+)")


def survey_types(scans: Scans, rows: Ints) -> list[ScanType]:
    """`rows` are in time order, and alike in polarity, FAIMS voltage and analyser."""
    known = {line: _INCIDENTAL.sub("", line) for line in set(scans.filter[rows].tolist())}
    lines = np.array([known[line] for line in scans.filter[rows].tolist()], object)
    groups = split(rows, scans.function[rows], scans.lock_mass[rows], scans.kind[rows], lines)
    types = [one for group in groups for part in _by_energy(scans, group) for one in _by_window(scans, part)]
    types = _gather_zooms(scans, types)
    full = [one for one in types if one.role == "full"]
    return [replace(one, role=_role(scans, one, full)) if one.role == "full" else one for one in types]


def _by_energy(scans: Scans, rows: Ints) -> list[Ints]:
    groups = split(rows, scans.collision_energy[rows].round(1))
    if len(groups) < LEAST_REPEATS or repeats(groups) >= LEAST_REPEATS:
        return groups
    energy = np.nan_to_num(scans.collision_energy[rows])  # a ramp
    return split(rows, energy >= energy.min() + FRAGMENTING_EV)


def _by_window(scans: Scans, rows: Ints) -> Iterator[ScanType]:
    first = rows[0]
    low, high = scans.window_low_mz[rows].round(3), scans.window_high_mz[rows].round(3)
    if not scans.filter[first] and _are_observed(low, high):
        low, high = _inferred_windows(low, high)
    role: Role = "lock_mass" if scans.lock_mass[first] else "sim" if scans.kind[first] == "sim" else "full"
    for at in split(np.arange(len(rows)), low, high):
        energy = common(scans.collision_energy[rows[at]])
        window = float(low[at[0]]), float(high[at[0]])
        yield ScanType(role, 1, 0, rows[at], *window, function=int(scans.function[first]), collision_energy=energy)


def _are_observed(low: Floats, high: Floats) -> bool:
    """Converters to mzXML often keep only the range of a scan's peaks. A method's windows repeat, or are round."""
    ranges, counts = np.unique((low + 1j * high)[low <= high], return_counts=True)
    ends = np.column_stack([ranges.real, ranges.imag])
    is_round = np.isclose(ends, ends.round(2), rtol=0, atol=1e-4).all(axis=1)
    if len(ranges) < 2:
        return False
    shared = np.minimum(ends[1:, 1], ends[:-1, 1]) - ends[1:, 0]
    nearly_same = np.mean(shared > 0.9 * (np.maximum(ends[1:, 1], ends[:-1, 1]) - ends[:-1, 0])) > 0.5
    if is_round.mean() < 0.5:
        return bool(nearly_same or len(ranges) > np.sum(low <= high) / 2)
    in_every_cycle = np.mean(counts >= max(counts.max() / 2, LEAST_REPEATS - 1)) >= 0.8
    return bool(nearly_same and len(ranges) > LEAST_REPEATS and not in_every_cycle)


def _inferred_windows(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """The widest range stands for those that are like it. Unless they then lie side by side, all are one window."""
    low, high, rest = low.copy(), high.copy(), np.flatnonzero(low <= high)
    whole, windows = (np.floor(low[rest].min()), np.ceil(high[rest].max())), []
    while len(rest):
        widest = rest[(high[rest] - low[rest]).argmax()]
        shared = np.minimum(high[rest], high[widest]) - np.maximum(low[rest], low[widest])
        alike = shared >= ALIKE * (np.maximum(high[rest], high[widest]) - np.minimum(low[rest], low[widest]))
        members, rest = rest[alike], rest[~alike]
        low[members], high[members] = window = np.floor(low[members].min()), np.ceil(high[members].max())
        if window[1] - window[0] < ALIKE * (whole[1] - whole[0]):
            windows.append((*window, len(members)))
    starts, ends, counts = np.array(sorted(windows)).reshape(-1, 3).T
    widths = ends - starts
    apart = ends[:-1] - starts[1:] < ALIKE * np.minimum(widths[1:], widths[:-1])
    planned = apart.mean() >= 0.8 if len(apart) else widths.sum() < NARROW * (whole[1] - whole[0])
    if counts.sum() < len(low) / 4 or not planned:
        return np.full(len(low), whole[0]), np.full(len(low), whole[1])
    return low, high


def _width(one: ScanType) -> float:
    return float(np.nan_to_num(one.high_mz - one.low_mz))


def _gather_zooms(scans: Scans, types: list[ScanType]) -> list[ScanType]:
    """Narrow windows that the data chose are marked so, or seldom repeat and stand between many of the full scans."""
    survey = max(types, key=lambda one: _width(one) * len(one.rows))
    narrow = [one for one in types if 0 < _width(one) < _width(survey) / 10 and one.role != "lock_mass"]
    zooms = [one for one in types if scans.dependent[one.rows[0]] and 0 < _width(one) < 50]
    if narrow and not zooms and repeats([one.rows for one in narrow]) < LEAST_REPEATS:
        cycles = np.searchsorted(np.sort(survey.rows), np.concatenate([one.rows for one in narrow]))
        zooms = narrow if len(set(cycles.tolist())) >= LEAST_REPEATS else []
    if not zooms:
        return types
    rows = np.sort(np.concatenate([one.rows for one in zooms]))
    gathered = set(zooms)
    zoom = ScanType("zoom", 1, 0, rows[np.argsort(scans.rt_min[rows], kind="stable")])
    return [*(one for one in types if one not in gathered), zoom]


def _energy(scans: Scans, one: ScanType) -> float:
    source = _SOURCE_ENERGY.search(scans.filter[one.rows[0]])
    return float(source[1] if source else np.nan_to_num(scans.collision_energy[one.rows]).mean())


def _role(scans: Scans, one: ScanType, full: list[ScanType]) -> Role:
    """What an unmarked MS1 type is, seen beside the others. Waters' lock mass is rare, and is the last function
    of the mass spectrometer; a UV detector's come after it."""
    start, end = scans.rt_min[one.rows[[0, -1]]]
    for other in full if len(full) < 50 else [max(full, key=_width)]:
        if other is one:
            continue
        if _width(one) < NARROW * _width(other) and other.low_mz <= one.low_mz < one.high_mz <= other.high_mz:
            return "sim"
        first, last = scans.rt_min[other.rows[[0, -1]]]
        if start > last or end < first or one.low_mz >= other.high_mz or one.high_mz <= other.low_mz:
            continue
        later = "function=" in scans.id[one.rows[0]] and one.function > other.function
        if later and len(one.rows) < len(other.rows) / 2 and one.function == scans.function[scans.ms_level > 0].max():
            return "lock_mass"
        if _energy(scans, one) >= _energy(scans, other) + FRAGMENTING_EV:
            return "all_ions"
        unstated = np.isnan(scans.collision_energy[one.rows[0]])
        if later and unstated and one.window == other.window and abs(len(one.rows) / len(other.rows) - 1) < 0.2:
            return "all_ions"  # MSE
    return "full"
