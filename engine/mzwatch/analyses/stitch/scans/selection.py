"""Which of a run's scans make one spectrum: those of one polarity and FAIMS voltage, and of the sample's time."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mzwatch.acquisition import Plug, ScanType, acquisition_of, find_plug, left_out, usable_types
from mzwatch.analyses.stitch.settings import StitchSettings
from mzwatch.arrays import Bools, Floats
from mzwatch.errors import InputError
from mzwatch.run import Run

SIGNS = {"positive": 1, "negative": -1}
_AS_SPECTRA = "If it is a converted SIM run, convert it again with msconvert's --simAsSpectra."


@dataclass(frozen=True)
class ScanSet:
    """The scan types that are stitched together."""

    types: list[ScanType]
    polarity: int
    faims_cv: float
    label: str
    """Such as "negative" or "FAIMS -45 V"; empty where it is the run's only set."""


@dataclass(frozen=True)
class TimeRange:
    """When the sample is sprayed. An end that is open is infinite."""

    start_min: float
    end_min: float
    plug: Plug | None
    trace: pd.DataFrame | None
    """Of a flow injection: the total intensity over time, in the window with most scans."""

    def holds(self, time_min: Floats) -> Bools:
        return ~((time_min < self.start_min) | (time_min > self.end_min))

    def background(self, time_min: Floats) -> Bools:
        """The scans of solvent, before both the plug and the range."""
        return self.plug.before(time_min) & (time_min < self.start_min) if self.plug else np.zeros(len(time_min), bool)


def scan_sets(run: Run, settings: StitchSettings, warnings: list[str]) -> list[ScanSet]:
    types = _usable(run, warnings)
    sets = []
    signs = _polarities(run, types, settings, warnings)
    for sign in signs:
        own = [one for one in types if one.polarity * sign >= 0]
        voltages = np.unique([one.faims_cv for one in own]).tolist()
        for voltage in voltages:
            alike = [one for one in own if np.array_equal(one.faims_cv, voltage, equal_nan=True)]
            words = [name for name, value in SIGNS.items() if value == sign and len(signs) > 1]
            words += [f"FAIMS {voltage:g} V"] * (len(voltages) > 1 and not math.isnan(voltage))
            sets.append(ScanSet(_one_for_each_window(run, alike), sign, voltage, " ".join(words)))
    return sets


def time_range(run: Run, scan_set: ScanSet, settings: StitchSettings, warnings: list[str]) -> TimeRange:
    """That of the settings; else the plug of a flow injection as these scans see it, or the whole run."""
    acquisition = acquisition_of(run)
    plug, trace, given = acquisition.plug, None, (settings.start_min, settings.end_min)
    if plug:
        rows = scan_set.types[0].rows
        times, totals = run.scans.rt_min[rows], np.array([run.peaks(row)[1].sum(dtype=float) for row in rows])
        own = find_plug(times, totals)
        plug = own if own and own.start_min < plug.end_min and own.end_min > plug.start_min else plug
        trace = pd.DataFrame({"rt_min": times, "total_intensity": totals})
    if given != (None, None) and np.isnan(run.scans.rt_min).any():
        raise InputError("not all its scans state a time", path=run.path, remedy="Remove start_min and end_min.")
    if given == (None, None) and acquisition.mode != "infusion" and not plug and len(scan_set.types[0].rows) > 4:
        warnings.append(
            f"It was acquired as {acquisition.description}, and is no plain infusion or flow injection. All its "
            "MS1 scans are averaged, which loses ions that come and go; start_min and end_min choose a part."
        )
    usual = (plug.start_min, plug.end_min) if plug else (-math.inf, math.inf)
    start, end = (default if time is None else time for time, default in zip(given, usual, strict=True))
    return TimeRange(start, end, plug, trace)


def _usable(run: Run, warnings: list[str]) -> list[ScanType]:
    """Full and SIM scans that state their window, and are not from the ion trap of a hybrid instrument."""
    if run.skipped is not None and len(run.skipped.id):
        warnings.append(f"Left out the scans that are not MS1 ({len(run.skipped)}).")
    types = usable_types(run, ("full", "sim"), "stitch", remedy=_AS_SPECTRA)
    windowed = [one for one in types if one.low_mz < one.high_mz]
    if not windowed:
        remedy = "Use the vendor's file, or convert it to mzML with msconvert."
        raise InputError("its spectra do not state their scan windows", path=run.path, remedy=remedy)
    if len(windowed) < len(types):
        warnings.append(f"Left out {_count(types) - _count(windowed)} scans that do not state their window.")
    if any(np.ptp(run.scans.window_low_mz[one.rows]) > 0.001 for one in windowed):
        warnings.append(
            "The file has only the range of each scan's peaks, so the scan windows are inferred from those."
        )
    accurate = [one for one in windowed if one.analyser != "ITMS"] or windowed
    if len(accurate) < len(windowed):
        warnings.append(f"Left out {_count(windowed) - _count(accurate)} ion trap scans.")
    return accurate


def _polarities(run: Run, types: list[ScanType], settings: StitchSettings, warnings: list[str]) -> list[int]:
    """The signs to stitch; 0 where neither the scans nor the settings tell."""
    counts = {name: _count([one for one in types if one.polarity == sign]) for name, sign in SIGNS.items()}
    present = [name for name in SIGNS if counts[name]]
    if settings.polarity in SIGNS:
        if all(one.polarity == -SIGNS[settings.polarity] for one in types):
            remedy = "Change or remove the polarity setting."
            raise InputError(f"it has no {settings.polarity} scans", path=run.path, remedy=remedy)
        return [SIGNS[settings.polarity]]
    if settings.polarity == "both" and len(present) < 2:
        warnings.append(f"polarity is both, but the scans are all {present[0] if present else 'of unknown polarity'}.")
    if settings.polarity is None and len(present) > 1:
        chosen, other = present[::-1] if counts["negative"] > counts["positive"] + 1 else present
        warnings.append(
            f"Stitched the {chosen} scans and left out {counts[other]} others; set polarity to {other} or both."
        )
        present = [chosen]
    return [SIGNS[name] for name in present] or [0]


def _one_for_each_window(run: Run, types: list[ScanType]) -> list[ScanType]:
    chosen: dict[tuple[float, float], ScanType] = {}
    for one in sorted(types, key=lambda one: -len(one.rows)):
        chosen.setdefault((one.low_mz, one.high_mz), one)
    others = [one for one in types if one is not chosen[one.low_mz, one.high_mz]]
    left_out(run, others, "more scans of the same window were made in another way")
    return list(chosen.values())


def _count(types: list[ScanType]) -> int:
    return sum(len(one.rows) for one in types)
