"""Sort a run's scans into types that are alike."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mzwatch.acquisition.fragments import fragment_types
from mzwatch.acquisition.grouping import split
from mzwatch.acquisition.model import ScanType
from mzwatch.acquisition.surveys import survey_types
from mzwatch.arrays import Ints
from mzwatch.run import Scans


def scan_types(scans: Scans, *, has_uv: bool = True) -> list[ScanType]:
    """Every scan is in exactly one. In a format without UV spectra, a scan of no level goes by its precursor."""
    levels = scans.ms_level
    if not has_uv:
        levels = np.where(levels > 0, levels, 1 + np.isfinite(scans.precursor_mz))
    levels = np.where((levels == 2) & (scans.kind == "sim"), 1, levels)  # some converters go by its isolation window
    stated = set(scans.polarity.tolist()) - {0}
    polarity = np.where(levels > 0, stated.pop(), 0) if len(stated) == 1 else scans.polarity
    rows, types = np.argsort(scans.rt_min, kind="stable"), []
    for group in split(rows, levels[rows], polarity[rows], -scans.faims_cv[rows].round(2), scans.analyser[rows]):
        first = group[0]
        sign, voltage, analyser = int(polarity[first]), float(scans.faims_cv[first]), scans.analyser[first]
        found = _of_level(scans, group, levels[first])
        types += [replace(one, polarity=sign, faims_cv=voltage, analyser=analyser) for one in found]
    return _told_apart(scans, types)


def _of_level(scans: Scans, rows: Ints, level: int) -> list[ScanType]:
    if level == 0:
        return [ScanType("uv", 0, 0, rows)]
    found = survey_types(scans, rows) if level == 1 else fragment_types(scans, rows, int(level))
    return sorted(found, key=lambda one: (np.nan_to_num(one.low_mz, nan=np.inf), np.nan_to_num(one.high_mz)))


def _told_apart(scans: Scans, types: list[ScanType]) -> list[ScanType]:
    """Types that would share a name get a detail: the first properties in which they differ."""
    properties: list[Callable[[ScanType], str]] = [
        lambda one: one.analyser,
        lambda one: one.activation,
        lambda one: "" if np.isnan(one.collision_energy) else f"energy {one.collision_energy:g}",
        lambda one: f"function {one.function}" if one.function else "",
        lambda one: f"mobility {value:.2f}" if (value := scans.mobility[one.rows[0]]) >= 0 else "",
        lambda one: f"from scan {scans.number[one.rows[0]]}",
    ]
    for describe in properties:
        namesakes = defaultdict(list)
        for at, one in enumerate(types):
            namesakes[one.name].append(at)
        for places in namesakes.values():
            if len(places) > 1 and len({describe(types[at]) for at in places}) > 1:
                for at in places:
                    types[at] = replace(types[at], detail=f"{types[at].detail} {describe(types[at])}".strip())
        if len(namesakes) == len(types):
            break
    return types
