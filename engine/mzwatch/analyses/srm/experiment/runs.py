"""All that can be done with one run alone. A growing pool does it once for each."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.experiment.assays import Lists, list_for
from mzwatch.analyses.srm.lists.reading import TransitionList
from mzwatch.analyses.srm.mprophet.mquest import transition_columns
from mzwatch.analyses.srm.peaks.fixed_score import shows_a_peak
from mzwatch.analyses.srm.peaks.picking import Picker, calibrated_picker, pick, shifted_decoys
from mzwatch.analyses.srm.peaks.records import Record
from mzwatch.analyses.srm.quantities.areas import PeakGroups
from mzwatch.analyses.srm.settings import SrmSettings
from mzwatch.analyses.srm.statistics.scoring import LEAST_RECORDS
from mzwatch.analyses.srm.traces.reading import MeasuredRun, measure_run
from mzwatch.analysis import Progress, part_of
from mzwatch.arrays import Floats
from mzwatch.chromatography.alignment import LEAST_ANCHORS
from mzwatch.notices import warn

_SEARCHED_WIDTHS, _SEARCHED_SPREADS = 25, 8
_KEPT_WIDTHS, _KEPT_SPREADS = 12, 2


@dataclass(frozen=True)
class PickedRun:
    measured: MeasuredRun
    picker: Picker
    candidates: pd.DataFrame
    """Ordered by record, the best first."""
    measures: Floats
    """A row for each transition of each candidate."""
    shifted: pd.DataFrame
    """The decoys that were made of this run, each with the `record` whose traces it has."""
    summary: dict[str, object]


def pick_run(lists: Lists, settings: SrmSettings, path: Path, progress: Progress) -> PickedRun:
    listed, assays = lists.read[list_for(path, settings)]
    measured = measure_run(path, listed, assays, settings, part_of(progress, 0, 0.5))
    progress(0.5, f"picking peaks in {path.name}")
    times = _listed_times(measured.records, listed)
    picker = calibrated_picker(measured.records, times, settings, lists.workflow)
    if measured.mode == "DIA" and picker.expected.line:
        _crop(picker, picker.expected.time_min, _SEARCHED_WIDTHS, _SEARCHED_SPREADS)
    table, measures = pick(picker, times, settings.max_candidates)
    unmeasured = sum(one.members.assay.decoy for one in picker.records) < LEAST_RECORDS
    wanted = unmeasured or lists.workflow == "LABEL"
    shifted = shifted_decoys(picker, table, by_reference_only=not unmeasured) if wanted else table.iloc[:0]
    if measured.mode == "DIA":
        table, measures = _near_the_best(picker, table, measures)
    picker.grids.clear()
    _warn_of_unused_times(measured.name, table, times, settings)
    _warn_of_mass_errors(measured, table)
    groups = PeakGroups([picker.records[at] for at in table.record], measures)
    table = pd.concat([table, transition_columns(groups)], axis=1)
    summary = {"run": measured.name, "transition_list": listed.path.name, **measured.counts, **_calibration(picker)}
    return PickedRun(replace(measured, records=picker.records), picker, table, measures, shifted, summary)


def _listed_times(records: list[Record], listed: TransitionList) -> Floats:
    """For each record, the list's time for the analyte and for its reference, and the iRT."""
    times = listed.rows.Tr_recalibrated.to_numpy(float)
    rows = []
    for assay in (one.members.assay for one in records):
        own = times[assay.targets[0].row]
        reference = times[assay.references[0].row] if assay.references and not assay.borrowed else np.nan
        rows.append((assay.listed_min if np.isnan(own + reference) else own, reference, assay.listed_irt))
    return np.array(rows, float)


def _crop(picker: Picker, around_min: Floats, widths: float, spreads: float) -> Floats:
    """DIA traces span the whole run. Keep only this far to each side of each record's time, and say how far that is."""
    timed = bool(picker.expected.line) & ~np.isnan(picker.expected.time_min)
    reach: Floats = np.maximum(widths * picker.scale.width_min, spreads * picker.expected.spread_min * timed)
    picker.records = [
        record if np.isnan(time) else record.between(time - far, time + far)
        for record, time, far in zip(picker.records, around_min.tolist(), reach.tolist(), strict=True)
    ]
    picker.grids.clear()
    return reach


def _near_the_best(picker: Picker, table: pd.DataFrame, measures: Floats) -> tuple[pd.DataFrame, Floats]:
    middle = ((table.start_min + table.end_min) / 2).groupby(table.record).first().to_numpy()
    reach, record = _crop(picker, middle, _KEPT_WIDTHS, _KEPT_SPREADS), table.record.to_numpy()
    kept = (np.maximum(middle[record] - table.start_min, table.end_min - middle[record]) <= reach[record]).to_numpy()
    kept = kept | ~table.record.duplicated().to_numpy()
    sizes = np.array([len(one.traces) for one in picker.records])
    return table[kept].reset_index(drop=True), measures[np.repeat(kept, sizes[record])]


def _warn_of_unused_times(run: str, table: pd.DataFrame, times: Floats, settings: SrmSettings) -> None:
    if table.expected_min.notna().any():
        return
    if np.isfinite(times[:, 0]).any():
        warn(f"The list's times lie outside {run}, so they are not used. They should be minutes.")
    elif np.isfinite(times[:, 2]).any() and settings.calibrate_times:
        warn(f"The list's iRT values are not used unless {LEAST_ANCHORS} clear peaks follow them.")


def _warn_of_mass_errors(measured: MeasuredRun, table: pd.DataFrame) -> None:
    best = table.drop_duplicates("record")
    error = best.mass_error_ppm[shows_a_peak(best)].abs().median()
    if measured.tolerance.unit == "ppm" and error > measured.tolerance.value / 2:
        warn(
            f"{measured.name}: the clear peaks lie {error:.0f} ppm from their listed m/z, near the tolerance of "
            f"{measured.tolerance.value:g} ppm, so areas may be too small. Recalibrate, or raise mz_tolerance_ppm."
        )


def _calibration(picker: Picker) -> dict[str, float]:
    line = picker.expected.line
    return {
        "peak_width_s": 60 * picker.scale.width_min,
        "time_slope": line.slope if line else np.nan,
        "time_intercept_min": line.intercept_min if line else np.nan,
        "time_scatter_min": line.scatter_min if line else np.nan,
    }
