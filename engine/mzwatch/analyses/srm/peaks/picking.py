"""One run's records turned into candidate peak groups, keeping no more of the traces than their plots need."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.peaks.candidates import COLUMNS, Found, find_candidates, run_scale
from mzwatch.analyses.srm.peaks.fixed_score import is_clear, location_score
from mzwatch.analyses.srm.peaks.records import Members, Record
from mzwatch.analyses.srm.peaks.times import Expected, Line, expected_times, fit_line
from mzwatch.analyses.srm.settings import SrmSettings, Workflow
from mzwatch.arrays import Floats, Ints
from mzwatch.stats.discriminant import best_rows

_CLEAR_SIGNAL_TO_NOISE = 10.0
_RIVAL_MARGIN = 3.0
"""In LABEL_FREE, a learned score may choose among the candidates this close to the best location score. In the other
workflows it knows neither the reference's own scores nor the time, so the location score alone chooses."""
_PLOT_POINTS = 150


@dataclass(frozen=True, slots=True)
class Detail:
    """One candidate's transitions: their measures, and their traces around the peak."""

    members: Members
    measures: Floats
    first_min: float
    step_min: float
    traces: Floats


@dataclass(frozen=True)
class Picked:
    table: pd.DataFrame
    """A row for each candidate, with its record's position."""
    details: list[Detail]
    width_s: float
    line: Line | None


def pick(records: list[Record], settings: SrmSettings, workflow: Workflow) -> Picked:
    """Find the peaks; where the list has times, fit those to the clear peaks and look again."""
    scale, by_reference = run_scale(records, settings.peak_width_s), workflow == "SPIKE_IN"
    assays = [record.members.assay for record in records]
    listed_min, listed_irt = np.array([(assay.listed_min, assay.listed_irt) for assay in assays], float).T

    def search(anchors_min: Floats, most: int) -> tuple[list[Found], pd.DataFrame, Expected]:
        expected = expected_times(listed_min, listed_irt, anchors_min, scale.width_min)
        found = [
            find_candidates(record, scale, most, by_reference, time)
            for record, time in zip(records, expected.time_min, strict=True)
        ]
        return found, _table(found, expected, by_reference), expected

    anchors = np.full(len(records), np.nan)
    if settings.calibrate_times and np.isfinite([listed_min, listed_irt]).any():
        _, table, _ = search(anchors, 2)
        best = table.iloc[best_rows(table.location_score.to_numpy(), table.record.to_numpy())]
        clear = is_clear(best, _CLEAR_SIGNAL_TO_NOISE) | is_clear(best, _CLEAR_SIGNAL_TO_NOISE, "_reference")
        anchors = np.where(clear & ~np.array([assay.decoy for assay in assays]), best.apex_min, np.nan)
    if _outside_the_run(listed_min, records) and not fit_line(listed_min, anchors):
        listed_min[:] = np.nan
    found, table, expected = search(anchors, settings.max_candidates + 3)
    table = _shortlist(table, settings.max_candidates, workflow)
    details = [
        _detail(records[record], found[record].measures[at], found[record].borders[at], eligible)
        for record, at, eligible in zip(table.record, table.pop("candidate"), table.eligible, strict=True)
    ]
    return Picked(table, details, 60 * scale.width_min, expected.line)


def _outside_the_run(listed_min: Floats, records: list[Record]) -> bool:
    """Whether most of the listed times cannot be minutes of this run."""
    first, last = min(one.time_min[0] for one in records), max(one.time_min[-1] for one in records)
    return bool(((listed_min < first) | (listed_min > last)).sum() > np.isfinite(listed_min).sum() / 2)


def _table(found: list[Found], expected: Expected, by_reference: bool) -> pd.DataFrame:
    table = pd.DataFrame(np.vstack([one.values for one in found]), columns=COLUMNS)
    record = np.repeat(np.arange(len(found)), [len(one.values) for one in found])
    deviation = (table.apex_min.fillna(table.end_min) - expected.time_min[record]).abs()
    table = table.assign(
        record=record,
        candidate=np.concatenate([np.arange(len(one.values)) for one in found]),
        truncated=table.truncated > 0,
        expected_min=expected.time_min[record],
        abs_Tr_deviation=60 * deviation,
        time_penalty=np.log1p((deviation / expected.spread_min[record]) ** 2),
    )
    return table.assign(location_score=location_score(table, by_reference))


def _shortlist(table: pd.DataFrame, most: int, workflow: Workflow) -> pd.DataFrame:
    table = table.sort_values(["record", "location_score"], ascending=[True, False], kind="stable")
    table = table.groupby("record").head(most).reset_index(drop=True)
    first, score = np.searchsorted(table.record, table.record), table.location_score.to_numpy()
    rivals = score >= score[first] - _RIVAL_MARGIN
    return table.assign(eligible=rivals if workflow == "LABEL_FREE" else first == table.index)


def _detail(record: Record, measures: Floats, borders: Ints, plotted: bool) -> Detail:
    start, _, end = borders.tolist()
    first, last = max(start - (end - start), 0), min(end + (end - start) + 1, len(record.time_min))
    stride = (last - first) // _PLOT_POINTS + 1
    traces = record.signal[:, first : last if plotted else first : stride].astype(np.float32)
    return Detail(record.members, measures.copy(), record.time_min[first], stride * record.step_min, traces)
