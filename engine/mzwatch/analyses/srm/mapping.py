"""Which trace of a run belongs to which transition of the list."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.lists.reading import GROUP
from mzwatch.arrays import Array, Floats, Ints
from mzwatch.run import Chromatogram

_TIED_DA = 0.004
_TIED_VOLTS = 0.25
_TIED_MIN = 0.1


@dataclass(frozen=True)
class Mapping:
    """An entry for each row of the list."""

    trace: Ints
    """A position among the run's traces, or -1."""
    status: Array
    """"mapped"; "shared" with another group; "ambiguous" between traces, of which the earliest is used; "unmapped"."""
    reason: Array


class _Traces:
    """The traces' metadata in columns."""

    def __init__(self, traces: list[Chromatogram]) -> None:
        table = [
            (one.precursor_mz, one.product_mz, one.collision_energy, one.polarity, one.time_min[0], one.time_min[-1])
            for one in traces
        ]
        self.q1, self.q3, self.energy, self.polarity, self.start, self.end = np.array(table).T
        self._by_q1 = np.argsort(self.q1, kind="stable")
        self._sorted_q1 = self.q1[self._by_q1]

    def near(self, q1: float, q3: float, polarity: int, tolerance_da: float) -> Ints:
        reach = tolerance_da + 1e-9
        found = self._by_q1[slice(*np.searchsorted(self._sorted_q1, [q1 - reach, q1 + reach]))]
        near: Ints = found[(np.abs(self.q3[found] - q3) <= reach) & (self.polarity[found] * polarity >= 0)]
        return near

    def distance(self, which: Ints, q1: float, q3: float) -> Floats:
        distance: Floats = np.hypot(self.q1[which] - q1, self.q3[which] - q3)
        return distance

    def outside(self, which: Ints, time_min: float) -> Floats:
        """How far the time lies outside each trace's window."""
        outside: Floats = np.maximum(self.start[which] - time_min, time_min - self.end[which]).clip(min=0)
        return outside

    def middle(self, which: Ints) -> Floats:
        middle: Floats = (self.start[which] + self.end[which]) / 2
        return middle


def map_traces(rows: pd.DataFrame, traces: list[Chromatogram], tolerance_da: float) -> Mapping:
    """Among the traces within tolerance, the time window decides first, then m/z, then collision energy."""
    known = _Traces(traces)
    q1, q3, energy, listed = (rows[name].to_numpy(float) for name in ("Q1", "Q3", "CE", "Tr_recalibrated"))
    signs = rows.polarity.map({"+": 1, "-": -1, "": 0})
    options = [known.near(a, b, sign, tolerance_da) for a, b, sign in zip(q1, q3, signs, strict=True)]
    mapping = Mapping(
        np.full(len(rows), -1),
        np.full(len(rows), "unmapped", object),
        np.full(len(rows), f"no trace within {tolerance_da:g} Da", object),
    )
    groups = rows.groupby(GROUP, sort=False).ngroup().to_numpy()
    misfit = np.zeros(len(rows))
    for members in pd.Series(groups).groupby(groups).indices.values():
        measured = [row for row in members if len(options[row])]
        time = _group_time([options[row] for row in measured], listed[members], known)
        for row in measured:
            left = options[row][known.outside(options[row], time) == 0]
            if not len(left):
                mapping.reason[row] = "its trace is in another time window than the rest of the group"
                continue
            if len(left) > 1:
                left = _least(left, known.distance(left, q1[row], q3[row]), _TIED_DA)
                left = _least(left, np.abs(np.abs(known.energy[left]) - abs(energy[row])), _TIED_VOLTS)
                left = _least(left, np.abs(known.middle(left) - listed[row]), _TIED_MIN)
            chosen = left[np.argsort(known.start[left], kind="stable")[:1]]
            rivals = len(left) if np.isfinite(listed[members]).any() else _rivals(options, measured, row, left, known)
            mapping.trace[row], mapping.status[row] = chosen[0], "mapped" if rivals == 1 else "ambiguous"
            mapping.reason[row] = "" if rivals == 1 else f"{rivals} traces fit alike; list its time or collision energy"
            off_volts = np.nan_to_num(abs(abs(known.energy[chosen[0]]) - abs(energy[row])))
            misfit[row] = known.distance(chosen, q1[row], q3[row])[0] + 1e-6 * off_volts
    _settle_claims(mapping, groups, rows.decoy.to_numpy(), misfit, rows.transition_name.to_numpy())
    return mapping


def _least(options: Ints, cost: Floats, tied: float) -> Ints:
    """An unknown cost decides nothing."""
    return options if np.isnan(cost).any() else options[cost <= cost.min() + tied]


def _coverage(options: list[Ints], times: Floats, known: _Traces) -> Ints:
    """For each time, how many of the transitions have a trace then."""
    covered = [((known.start[one, None] <= times) & (times <= known.end[one, None])).any(axis=0) for one in options]
    counts: Ints = np.sum(covered, axis=0)
    return counts


def _group_time(options: list[Ints], listed: Floats, known: _Traces) -> float:
    """A time at which the group was measured: by most of its transitions, and nearest to the listed time."""
    if not options:
        return np.nan
    every = np.concatenate(options)
    times, listed = known.middle(every), listed[np.isfinite(listed)]
    coverage = _coverage(options, times, known)
    if not len(listed):
        return float(times[coverage == coverage.max()].min())
    expected = float(np.median(listed))
    if _coverage(options, np.array([expected]), known)[0] == coverage.max():
        return expected
    few = 2 * coverage <= coverage.max()
    return float(times[np.lexsort((np.abs(times - expected), -coverage, known.outside(every, expected) > 0, few))[0]])


def _rivals(options: list[Ints], group: list[int], row: int, left: Ints, known: _Traces) -> int:
    """With no listed time, an equal trace in another window fits as well, if the whole group was measured there too."""
    if len(options[row]) == 1:
        return 1
    twins = options[row][known.distance(options[row], known.q1[left[0]], known.q3[left[0]]) <= _TIED_DA]
    elsewhere = twins[known.outside(twins, known.middle(left)[0]) > 0]
    coverage = _coverage([options[one] for one in group], known.middle(np.append(left[:1], elsewhere)), known)
    return len(left) + int(np.count_nonzero(coverage[1:] >= coverage[0]))


def _settle_claims(mapping: Mapping, groups: Ints, decoy: Array, misfit: Floats, names: Array) -> None:
    """A trace serves one transition of a group, and never both a decoy and a target. Targets' groups may share it."""
    claims: dict[int, list[int]] = defaultdict(list)
    for row in np.lexsort((misfit, decoy)).tolist():
        if mapping.trace[row] < 0:
            continue
        earlier = claims[mapping.trace[row]]
        owner = next((one for one in earlier if groups[one] == groups[row] or decoy[one] != decoy[row]), None)
        if owner is None:
            earlier.append(row)
        else:
            mapping.trace[row], mapping.status[row] = -1, "unmapped"
            mapping.reason[row] = f"its trace belongs to {names[owner]}"
    for sharing in (rows for rows in claims.values() if len(rows) > 1):
        for row in (row for row in sharing if mapping.status[row] == "mapped"):
            other = sharing[1] if row == sharing[0] else sharing[0]
            mapping.status[row], mapping.reason[row] = "shared", f"its trace also serves {names[other]}"
