"""The types of fragment scans: chosen by the data (DDA), or planned by the method (DIA, PRM, SRM, all ions)."""

from collections.abc import Iterator
from typing import cast

import numpy as np

from mzwatch.acquisition.grouping import LEAST_REPEATS, common, repeats, split
from mzwatch.acquisition.model import Role, ScanType
from mzwatch.arrays import Array, Floats, Ints
from mzwatch.run import Scans

WIDE_MZ = 5.0
"""An isolation window above this is wider than one ion's isotopes."""
ALL_IONS_MZ = 400.0


def fragment_types(scans: Scans, rows: Ints, level: int) -> Iterator[ScanType]:
    """`rows` are in time order, and alike in level, polarity, FAIMS voltage and analyser."""
    unselected = ~(scans.precursor_mz[rows] > 0) & np.isnan(scans.isolation_low_mz[rows]) & ~scans.dependent[rows]
    for group in split(rows, scans.activation[rows], scans.kind[rows], scans.dependent[rows], unselected):
        activation = scans.activation[group[0]]
        low, high, centre = scans.isolation_low_mz[group], scans.isolation_high_mz[group], scans.precursor_mz[group]
        stated = high > low
        low, high = np.where(stated, low, centre), np.where(stated, high, centre)
        # A method's windows recur to the last digit, and measured precursors do not.
        role = _role(scans, group, low.round(7), high.round(7))
        low, high = low.round(3), high.round(3)
        if role == "dda":
            energy = common(scans.collision_energy[group])
            yield ScanType(role, level, 0, group, activation=activation, collision_energy=energy)
            continue
        for window in split(np.arange(len(group)), low, high):
            bounds = float(low[window[0]]), float(high[window[0]])
            for own in _by_setting(scans, group[window]):
                energy, function = common(scans.collision_energy[own]), np.nan_to_num(common(scans.function[own]))
                yield ScanType(role, level, 0, own, *bounds, np.nan, int(function), "", activation, energy)


def _role(scans: Scans, rows: Ints, low: Floats, high: Floats) -> Role:
    first = rows[0]
    if scans.kind[first] in ("srm", "prm", "dia"):
        return cast(Role, scans.kind[first])
    if scans.dependent[first]:
        return "dda"
    width = np.median(np.nan_to_num(high - low))
    if width >= ALL_IONS_MZ:
        return "all_ions"
    if np.isnan(low).all() or (high <= 0).all():
        several = len(rows) >= LEAST_REPEATS and np.isfinite(scans.rt_min[first])
        return "all_ions" if several and len(rows) >= np.sum(scans.ms_level > 1) / 10 else "dda"
    # The bins of one mobility frame share a time, and count once.
    moments = np.nan_to_num(scans.rt_min[rows]) if scans.mobility_layout[first] == "bin" else rows
    visits = np.unique(np.column_stack([np.nan_to_num(low), np.nan_to_num(high), moments]), axis=0)
    windows, counts = np.unique(visits[:, :2], axis=0, return_counts=True)
    recur = np.mean(counts >= LEAST_REPEATS) >= 0.85
    charged = np.mean(scans.precursor_charge[rows] > 0) > 0.5
    if recur and scans.mobility_layout[first] and charged and np.median(counts) < 20:
        return "dda"  # PASEF takes a weak precursor in several frames
    if width > WIDE_MZ and (recur or (not charged and len(windows) <= 1000)):
        return "prm" if width <= 2 * WIDE_MZ and not _tile(windows) else "dia"
    if not recur:
        return "dda"
    if len(windows) == 1 and not charged and _names_whole_range(scans, first, width):
        return "all_ions"
    return "dia" if _tile(windows) else "prm"


def _names_whole_range(scans: Scans, row: int, width: float) -> bool:
    """Thermo's all-ion scans give the middle of their range as the precursor. Some converters keep only that."""
    centre, middle = scans.precursor_mz[row], (scans.window_low_mz[row] + scans.window_high_mz[row]) / 2
    return bool(abs(centre - middle) < 0.01 or (not width and centre % 2.5 == 0))


def _tile(windows: Array) -> bool:
    """Whether ascending windows cover a range without gaps; or, if they state no width, are evenly spaced."""
    if len(windows) < 3:
        return False
    steps, widths = np.diff(windows.mean(axis=1)), windows[:-1, 1] - windows[:-1, 0]
    even = len(windows) >= LEAST_REPEATS and np.mean(abs(steps / np.median(steps) - 1) < 0.01) >= 0.8
    return bool(np.mean(steps <= 1.1 * widths) >= 0.8 or (even and np.median(widths) <= 2))


def _by_setting(scans: Scans, rows: Ints) -> list[Ints]:
    """One window may be taken at several collision energies, or in several mobility ranges."""
    groups = [rows]
    for column in (scans.collision_energy, scans.mobility):
        if column is scans.mobility and scans.mobility_layout[rows[0]] == "bin":
            continue
        values = column[rows].round(2)
        if not np.isnan(values).all() and np.isnan(common(values)):
            finer = [part for group in groups for part in split(group, column[group].round(2))]
            groups = finer if len(finer) <= 8 and repeats(finer) >= LEAST_REPEATS - 1 else groups
    return groups
