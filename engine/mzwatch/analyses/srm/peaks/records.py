"""A record is one assay in one run: its measured traces, as they are and on one time grid."""

from dataclasses import dataclass

import numpy as np

from mzwatch.analyses.srm.lists.assays import Assay, Transition
from mzwatch.arrays import Floats, Ints, offsets_of
from mzwatch.run import Chromatogram

_MOST_POINTS = 50_000


@dataclass(frozen=True)
class Members:
    """The transitions that were measured: first those of the form that is looked for, then the reference's."""

    assay: Assay
    transitions: tuple[Transition, ...]
    targets: int
    partner: Ints
    """For each transition, the position of the same fragment in the other form, or -1."""
    library: Floats
    """Expected relative intensities, or NaN."""

    @property
    def own(self) -> int:
        """How many of the transitions the list puts in this group."""
        return self.targets if self.assay.borrowed else len(self.transitions)


@dataclass(frozen=True)
class Record:
    members: Members
    time_min: Floats
    """Evenly spaced."""
    signal: Floats
    """A row for each transition, interpolated to `time_min`."""
    raw_time_min: Floats
    raw_intensity: Floats
    offsets: Ints

    @property
    def step_min(self) -> float:
        return float(self.time_min[1] - self.time_min[0])


def build_records(assays: list[Assay], traces: list[Chromatogram], trace_of_row: Ints) -> list[Record]:
    """An assay of whose own form nothing was measured has no record."""
    records = []
    for assay in assays:
        members = _members(assay, trace_of_row)
        if members.targets:
            records.append(_record(members, [traces[trace_of_row[one.row]] for one in members.transitions]))
    return records


def _members(assay: Assay, trace_of_row: Ints) -> Members:
    targets = [at for at, one in enumerate(assay.targets) if trace_of_row[one.row] >= 0]
    references = [at for at, one in enumerate(assay.references) if trace_of_row[one.row] >= 0]
    transitions = (*(assay.targets[at] for at in targets), *(assay.references[at] for at in references))
    partner = np.full(len(transitions), -1)
    for here, at in enumerate(targets if references else ()):
        if assay.partners[at] in references:
            partner[here] = len(targets) + references.index(assay.partners[at])
            partner[partner[here]] = here
    library = np.array([one.library for one in transitions], float)
    for form in (slice(len(targets)), slice(len(targets), None)):
        if np.isnan(library[form]).all():
            library[form] = np.where(partner[form] >= 0, library[partner[form]], np.nan)
    return Members(assay, transitions, len(targets), partner, library)


def _record(members: Members, traces: list[Chromatogram]) -> Record:
    """The grid spans the time in which at least half of the traces were measured."""
    half = (len(traces) - 1) // 2
    start = sorted(one.time_min[0] for one in traces)[half]
    end = sorted((one.time_min[-1] for one in traces), reverse=True)[half]
    step = sorted((one.time_min[-1] - one.time_min[0]) / (len(one.time_min) - 1) for one in traces)[half]
    time = np.linspace(start, end, int(np.clip(round((end - start) / step) + 1, 3, _MOST_POINTS)))
    signal = np.array([np.interp(time, one.time_min, one.intensity) for one in traces])
    for row, one in zip(signal, traces, strict=True):
        if one.time_min[0] > start + 2 * step or one.time_min[-1] < end - 2 * step:
            row[(time < one.time_min[0]) | (time > one.time_min[-1])] = np.quantile(one.intensity, 0.25)
    return Record(
        members,
        time,
        signal,
        np.concatenate([one.time_min for one in traces], dtype=float),
        np.concatenate([one.intensity for one in traces], dtype=float),
        offsets_of(np.array([len(one.time_min) for one in traces])),
    )
