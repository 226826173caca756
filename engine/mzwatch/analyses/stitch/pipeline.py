"""From runs to a Result."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

import pandas as pd

from mzwatch.analyses.stitch.annotation.annotate import Annotated, annotate, read_source
from mzwatch.analyses.stitch.in_force import idle_settings, resolved_settings
from mzwatch.analyses.stitch.ions import MARKS, align_runs, run_offsets, tolerance_between_runs
from mzwatch.analyses.stitch.output.annotations import annotation_result
from mzwatch.analyses.stitch.output.cautions import attributed, check_comparable, warn_of_offsets
from mzwatch.analyses.stitch.output.tables import peaks_result
from mzwatch.analyses.stitch.output.wording import LABELS, methods
from mzwatch.analyses.stitch.runs import RunPeaks, peaks_of
from mzwatch.analyses.stitch.s7.settings_file import read_settings_file
from mzwatch.analyses.stitch.settings import StitchSettings
from mzwatch.analysis import Progress, part_of
from mzwatch.each_run import each_run
from mzwatch.quant.study import add_study
from mzwatch.results.model import Result
from mzwatch.review.table import read_decisions


def stitch(inputs: Sequence[Path], settings: StitchSettings, progress: Progress) -> Result:
    """Stitch each run, align the runs' peaks as ions, annotate those, and go on to the study."""
    settings.read_sheet()
    per_segment = read_settings_file(settings.settings_csv) if settings.settings_csv else settings.segments
    source = read_source(settings)
    runs = each_run(inputs, partial(peaks_of, settings, per_segment), part_of(progress, 0, 0.8), step="peaks")
    frames = _joined(runs)
    check_comparable(frames, settings)
    progress(0.8, "aligning and annotating")
    within_runs = [run.in_force.get("tolerance_ppm", 0) for run in runs.values()]
    tolerance_ppm = settings.tolerance_ppm or max(tolerance_between_runs(frames["peaks"]), *within_runs)
    warn_of_offsets(run_offsets(frames["peaks"]), tolerance_ppm)
    frames["peaks"]["ion_id"], ions = align_runs(frames["peaks"], tolerance_ppm)
    annotated = annotate(ions.assign(calibrated=_calibrated(ions, frames)), len(runs), source, settings)
    ions, frames["peaks"] = _with_annotations(ions, frames["peaks"], annotated)

    result = peaks_result(frames, ions, list(runs), read_decisions(settings.decisions, ions["analyte"]))
    named = annotation_result(annotated, settings)
    result.metrics, result.tables = named.metrics | result.metrics, named.tables | result.tables
    result.plots = {"spectrum": result.plots["spectrum"]} | named.plots | result.plots
    result.warnings = attributed({name: run.warnings for name, run in runs.items()})
    result.warnings += idle_settings(settings, per_segment, list(runs.values()))
    result.files = {name: write for run in reversed(runs.values()) for name, write in run.files.items()}
    result.resolved = resolved_settings(settings, list(runs.values()), frames, annotated, tolerance_ppm)
    result.labels, result.methods = dict(LABELS), methods(settings, result.resolved, result.metrics)
    left_out = {} if settings.keep_artefacts else _artefacts(ions)
    add_study(result, settings, list(runs), normalisation="pqn", names=_names(ions), left_out=left_out)
    return result


def _joined(runs: Mapping[str, RunPeaks]) -> dict[str, pd.DataFrame]:
    """Each table over all the runs that have it. A run that does not state its polarity has that of the others."""
    frames = {}
    for name in dict.fromkeys(name for run in runs.values() for name in run.tables):
        parts = {run: one.tables[name] for run, one in runs.items() if name in one.tables}
        frames[name] = pd.concat(parts, names=["run"]).reset_index(level="run").reset_index(drop=True)
    if len(signs := set(frames["peaks"]["polarity"].unique()) - {0}) == 1:
        frames = {name: frame.assign(polarity=min(signs)) for name, frame in frames.items()}
    if "background" in frames["peaks"]:
        frames["peaks"]["background"] = frames["peaks"]["background"].eq(True)
    return frames


def _calibrated(ions: pd.DataFrame, frames: Mapping[str, pd.DataFrame]) -> pd.Series:
    """Whether each ion's segment has a calibrant. A settings file is the same for every run."""
    numbers = frames["segments"].dropna(subset="calibrant_mz")["segment"] if "segments" in frames else []
    return ions["segment"].isin(numbers)


def _with_annotations(
    ions: pd.DataFrame, peaks: pd.DataFrame, annotated: Sequence[Annotated]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    groups = pd.concat([one.groups for one in annotated]).reindex(ions.index)
    texts = groups.columns.drop("mz_calibrated", errors="ignore")
    groups[texts] = groups[texts].fillna({"group": ions["analyte"]}).fillna("").astype(str)
    ions = ions.join(groups)
    of_peak = ions.iloc[peaks["ion_id"] - 1].set_index(peaks.index)
    return ions, peaks.join(of_peak[["analyte", *texts]])


def _names(ions: pd.DataFrame) -> dict[str, str]:
    if "name" not in ions:
        return {}
    named = ions[ions["name"] != ""]
    return dict(
        zip(named["analyte"], (named["name"] + " " + named["adduct"] + " " + named["isotope"]).str.strip(), strict=True)
    )


def _artefacts(ions: pd.DataFrame) -> dict[str, str]:
    marks = [mark for mark in reversed(MARKS) if mark in ions]
    return {analyte: MARKS[mark] for mark in marks for analyte in ions.loc[ions[mark], "analyte"]}
