"""One time scale for many runs, from the analytes that they share."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import pandas as pd

from mzwatch.chromatography.curves import Curve, fit_rising_curve

FEWEST_SHARED = 10
_LEAST_SPREAD = 0.001

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class RunAlignment:
    to_net: Curve
    shared: int
    """The analytes that it has in common with the runs before it; 0 for the first."""
    net_spread: float


@dataclass(frozen=True)
class Consensus(Generic[Key]):
    """Normalised elution time (NET) runs from 0 to 1 between the first and the last analyte of the first run."""

    alignments: dict[Key, RunAlignment]
    nets: pd.DataFrame
    """A row for each analyte, and a column for each of `alignments`."""
    unaligned: dict[Key, int]
    """The analytes that each other run shares with these. With FEWEST_SHARED or more, they elute in another order."""


def align_runs(times: Mapping[Key, pd.Series]) -> list[Consensus[Key]]:
    """Groups of runs that can be aligned to each other, the largest first. Each series has a run's times, by analyte.

    A group starts at the run with the most analytes. The run that shares the most with the group goes next, and is
    fitted to the median NETs of those before it.
    """
    groups: list[Consensus[Key]] = []
    waiting = dict(times)
    while waiting:
        alignments, nets = _grow(waiting)
        waiting = {key: time for key, time in waiting.items() if key not in alignments}
        shared = {key: int(time.index.isin(nets.index).sum()) for key, time in times.items() if key not in alignments}
        groups.append(Consensus(alignments, nets, shared))
    return sorted(groups, key=lambda group: -len(group.alignments))


def _grow(times: dict[Key, pd.Series]) -> tuple[dict[Key, RunAlignment], pd.DataFrame]:
    keys, table = list(times), pd.concat(list(times.values()), axis=1, ignore_index=True).sort_index()
    time = table.to_numpy(float)
    seen, nets = ~np.isnan(time), np.full(time.shape, np.nan)
    first = int(seen.sum(axis=0).argmax())
    ends = np.nanmin(time[:, first]) + np.array([0, np.ptp(time[seen[:, first], first]) or 1])
    fitted = {first: RunAlignment(Curve(ends, np.array([0.0, 1.0])), 0, np.nan)}
    nets[:, first] = fitted[first].to_net(time[:, first])
    known, waiting = nets[:, first].copy(), np.arange(len(keys)) != first
    while waiting.any():
        counts = np.where(waiting, np.count_nonzero(seen[~np.isnan(known)], axis=0), -1)
        run = int(counts.argmax())
        if counts[run] < FEWEST_SHARED:
            break
        waiting[run], own = False, seen[:, run]
        shared = own & ~np.isnan(known)
        curve, spread = fit_rising_curve(time[shared, run], known[shared], time[own, run], _LEAST_SPREAD)
        if spread <= 0.5 * known[shared].std(ddof=1):
            fitted[run], nets[own, run] = RunAlignment(curve, int(counts[run]), spread), curve(time[own, run])
            known[own] = np.nanmedian(nets[own][:, list(fitted)], axis=1)
    frame = pd.DataFrame(nets[:, list(fitted)], table.index).dropna(how="all")
    return {keys[run]: alignment for run, alignment in fitted.items()}, frame
