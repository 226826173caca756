"""The duty cycle of a data-independent run: which scans show each window's precursors, and which its products."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mzwatch.arrays import Bools, Ints
from mzwatch.errors import AnalysisError
from mzwatch.run import Run, Scans

MIN_CYCLES = 3
_WIDE_MZ = 5.0


@dataclass(frozen=True)
class Window:
    """A range of precursors, and its SIM (or MS1) and MS2 scans as positions in the run."""

    low_mz: float
    high_mz: float
    surveys: Ints
    fragments: Ints


def survey_scans(scans: Scans) -> Bools:
    """Some converters write a SIM scan as level 2, since it has an isolation window."""
    survey: Bools = (scans.ms_level == 1) | ((scans.ms_level == 2) & (scans.kind == "sim"))
    return survey


def fragment_scans(scans: Scans) -> Bools:
    fragment: Bools = (scans.ms_level == 2) & (scans.kind != "sim")
    return fragment


def is_data_independent(run: Run) -> bool:
    """Whether MS2 windows recur in a fixed order. Narrow ones without any MS1 scan are taken spectrum by spectrum."""
    scans = run.scans
    fragments = np.flatnonzero(fragment_scans(scans))
    width = (scans.isolation_high_mz - scans.isolation_low_mz)[fragments]
    if not survey_scans(scans).any() and not (width > _WIDE_MZ).any():
        return False
    if np.mean(width > _WIDE_MZ) > 0.9:
        return True
    kinds = _fragment_kinds(scans, fragments)
    last_follower = pd.Series(kinds[1:]).groupby(kinds[:-1]).shift().to_numpy()
    seen = ~np.isnan(last_follower)
    return bool(seen.sum() >= len(kinds) / 2 and np.mean(last_follower[seen] == kinds[1:][seen]) >= 0.8)


def work_out_windows(run: Run, warnings: list[str]) -> list[Window]:
    scans = run.scans
    surveys, fragments = np.flatnonzero(survey_scans(scans)), np.flatnonzero(fragment_scans(scans))
    if not len(surveys):
        remedy = "Convert it again with msconvert's --simAsSpectra, which keeps SIM scans as spectra."
        raise AnalysisError("it has data-independent MS2 scans, but no SIM or MS1 scan", path=run.path, remedy=remedy)
    kinds = _fragment_kinds(scans, fragments)
    ranges = _kinds(
        scans.window_low_mz[surveys].round(), scans.window_high_mz[surveys].round(), scans.polarity[surveys]
    )
    survey_groups = [surveys[ranges == kind] for kind in np.flatnonzero(np.bincount(ranges) >= MIN_CYCLES)]
    centres = np.unique(_centres(scans)[fragments].round(1))
    windows, unused = [], 0
    for kind in range(kinds.max() + 1):
        own = fragments[kinds == kind]
        if len(own) < MIN_CYCLES:
            unused += len(own)
            continue
        like = surveys[scans.polarity[surveys] == scans.polarity[own[0]]]
        before = np.unique(like[np.maximum(np.searchsorted(like, own) - 1, 0)]) if len(like) else like
        low, high = _precursor_range(scans, own[0], before, centres[~np.isnan(centres)], len(surveys) / len(fragments))
        chosen = _best_surveys(scans, [group for group in survey_groups if len(group) > len(own) / 4], own, low, high)
        chosen = before if chosen is None else chosen
        if len(chosen) < MIN_CYCLES or _covered(scans, chosen, low, high) == 0:
            unused += len(own)
            continue
        if _covered(scans, chosen, low, high) < 0.7:
            warnings.append(f"{run.name}: the SIM or MS1 scans cover only a part of the window {low:g}-{high:g}.")
        windows.append(Window(low, high, chosen, own))
    if not windows:
        problem = f"no MS2 window recurs {MIN_CYCLES} times together with a SIM or MS1 scan of its precursors"
        raise AnalysisError(problem, path=run.path, remedy="If this is a DDA run, set acquisition to dda.")
    if unused:
        warnings.append(
            f"{run.name}: {unused} MS2 scans were not searched, as they do not recur with a SIM or MS1 scan."
        )
    return windows


def _centres(scans: Scans) -> np.ndarray:
    middle = (scans.isolation_low_mz + scans.isolation_high_mz) / 2
    return np.where(np.isnan(middle), scans.precursor_mz, middle)


def _kinds(*columns: np.ndarray) -> Ints:
    """A number for each distinct row, in the order of first appearance. NaN equals NaN."""
    kinds = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        codes, values = pd.factorize(column, use_na_sentinel=False)
        kinds = pd.factorize(kinds * len(values) + codes)[0]
    return kinds


def _fragment_kinds(scans: Scans, fragments: Ints) -> Ints:
    """Scans of one kind have the same window. Those that state none go by the range of the survey before them."""
    centre = _centres(scans)
    surveyed = pd.Series(np.where(survey_scans(scans), scans.window_high_mz.round(), np.nan)).ffill().to_numpy()
    width = scans.isolation_high_mz - scans.isolation_low_mz
    columns = (np.where(np.isnan(centre), surveyed, centre.round(2)), width.round(1), scans.collision_energy.round())
    return _kinds(*(column[fragments] for column in (*columns, scans.polarity)))


def _precursor_range(
    scans: Scans, scan: int, before: Ints, centres: np.ndarray, surveys_per_fragment: float
) -> tuple[float, float]:
    """The isolation window. A file that states only its centre leaves the rest to the SIM scan or to the spacing."""
    low, high, centre = scans.isolation_low_mz[scan], scans.isolation_high_mz[scan], scans.precursor_mz[scan]
    if high - low > 0:
        # Thermo's files may give an MS2 scan a token width, though it takes its SIM scan's whole range.
        spacing = np.diff(centres).min() if len(centres) > 1 else 0
        if not (high - low < _WIDE_MZ < spacing and surveys_per_fragment > 0.9 and len(centres) > 2):
            return float(low), float(high)
    ranges = Counter(zip(scans.window_low_mz[before].round(), scans.window_high_mz[before].round(), strict=True))
    start, end = ranges.most_common(1)[0][0] if ranges else (np.nan, np.nan)
    if np.isnan(centre):
        return (float(start), float(end)) if end > start else (0.0, np.inf)
    half = min(centre - start, end - centre) if start < centre < end else np.inf
    if len(centres) > 1:
        half = min(half, 0.75 * np.sort(abs(centres - centre))[1])
    return float(max(centre - half, 0)), float(centre + half)


def _best_surveys(scans: Scans, groups: list[Ints], own: Ints, low: float, high: float) -> Ints | None:
    """Of the recurring survey scans, those whose range is most like the window."""
    best, best_likeness = None, 0.0
    for group in groups:
        start, end = scans.window_low_mz[group[0]], scans.window_high_mz[group[0]]
        if end > start and scans.polarity[group[0]] == scans.polarity[own[0]]:
            shared = min(end, high) - max(start, low)
            likeness = round(shared / (high - low), 1) + 0.1 * shared / (end - start)
            if likeness > best_likeness:
                best, best_likeness = group, likeness
    return best


def _covered(scans: Scans, surveys: Ints, low: float, high: float) -> float:
    """The share of the window that the surveys scanned; 1 where that is not known."""
    start, end = scans.window_low_mz[surveys].min(), scans.window_high_mz[surveys].max()
    if not end > start or np.isinf(high):
        return 1.0
    return float(max(0, min(end, high) - max(start, low)) / (high - low))
