"""From runs and lists to one table of every candidate peak group."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.lists.assays import Assay, build_assays, own_reference_decoys, reference_label, workflow_of
from mzwatch.analyses.srm.lists.reading import TransitionList, read_list
from mzwatch.analyses.srm.peaks.picking import Detail, pick
from mzwatch.analyses.srm.peaks.records import build_records
from mzwatch.analyses.srm.peaks.times import LEAST_ANCHORS
from mzwatch.analyses.srm.settings import SrmSettings, Workflow
from mzwatch.analyses.srm.traces.mapping import Mapping, map_traces
from mzwatch.analyses.srm.traces.stored import srm_traces
from mzwatch.analysis import Progress
from mzwatch.errors import InputError
from mzwatch.readers.names import run_name
from mzwatch.readers.spectra import read_run
from mzwatch.run import Chromatogram

_Lists = dict[Path, tuple[TransitionList, list[Assay]]]


@dataclass
class Experiment:
    workflow: Workflow
    warnings: list[str]
    candidates: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Records are numbered from 0 through all runs."""
    details: list[Detail] = field(default_factory=list)
    """One for each candidate."""
    runs: list[dict[str, object]] = field(default_factory=list)
    unmapped: list[pd.DataFrame] = field(default_factory=list)
    """For each run, the transitions that have no trace of their own."""


def read_experiment(inputs: Sequence[Path], settings: SrmSettings, progress: Progress) -> Experiment:
    """One run is in memory at a time."""
    list_paths = [_list_for(path, settings) for path in inputs]
    lists: _Lists = {}
    for path in dict.fromkeys(list_paths):
        listed = read_list(path)
        labelled = settings.workflow != "LABEL_FREE"
        lists[path] = (
            listed,
            build_assays(listed, reference_label(listed, settings.reference_isotope) if labelled else ""),
        )
    experiment = _begin(lists, settings)
    tables, records = [], 0
    for at, (path, list_path) in enumerate(zip(inputs, list_paths, strict=True)):
        progress(at / len(inputs), f"picking peaks in {path.name}")
        table = _add_run(experiment, path, *lists[list_path], settings)
        tables.append(table.assign(record=table.record + records))
        records += table.record.max() + 1
    experiment.candidates = pd.concat(tables, ignore_index=True)
    return experiment


def _list_for(run: Path, settings: SrmSettings) -> Path:
    for path, pattern in zip(settings.transitions, settings.list_patterns or ("*",), strict=True):
        if any(fnmatchcase(name.lower(), pattern.lower()) for name in (run.name, run_name(run))):
            return path
    problem = f"its name fits none of list_patterns ({', '.join(settings.list_patterns)})"
    raise InputError(problem, path=run, remedy="Add its transition list with a pattern, or rename the run.")


def _begin(lists: _Lists, settings: SrmSettings) -> Experiment:
    assays = [assay for _, own in lists.values() for assay in own]
    workflow = settings.workflow or workflow_of(assays)
    warnings = [warning for listed, _ in lists.values() for warning in listed.warnings]
    if workflow != "LABEL_FREE" and not any(assay.references for assay in assays):
        problem = f"{workflow} needs groups with two forms, and the list has none"
        remedy = "Give light and heavy transitions one transition_group_id and an isotope each, or choose LABEL_FREE."
        raise InputError(problem, path=next(iter(lists)), remedy=remedy)
    if workflow == "SPIKE_IN" and own_reference_decoys(assays):
        warnings.append(
            "The decoys have a shifted reference, where no real peak is, so the scores that compare the two forms "
            "flatter the targets. For SPIKE_IN, shift only the endogenous form, as mzwatch decoys does."
        )
    if workflow == "LABEL" and own_reference_decoys(assays):
        warnings.append(
            "These decoys stand for peptides that lack both forms. Where the reference form is there and the other "
            "may not be, small q-values are too low, up to about twofold: use SPIKE_IN decoys for such samples."
        )
    return Experiment(workflow, warnings)


def _add_run(
    experiment: Experiment, path: Path, listed: TransitionList, assays: list[Assay], settings: SrmSettings
) -> pd.DataFrame:
    run = read_run(path, ms_levels=(0, 2))
    traces, warnings = srm_traces(run, settings.cycle_time_s)
    mapping = map_traces(listed.rows, traces, settings.mz_tolerance_da)
    records = build_records(assays, traces, mapping.trace)
    if all(record.members.assay.decoy for record in records):
        problem = f"none of its {len(traces)} traces fits a target of {listed.path.name}"
        remedy = "Check that the list is this method's, and mz_tolerance_da and reference_isotope."
        raise InputError(problem, path=path, remedy=remedy)
    picked = pick(records, settings, experiment.workflow)
    line = picked.line
    if picked.table.expected_min.isna().all():
        if any(np.isfinite(record.members.assay.listed_min) for record in records):
            warnings.append(f"The list's times lie outside {run.name}, so they are not used. They should be minutes.")
        elif listed.rows.iRT.notna().any() and settings.calibrate_times:
            warnings.append(f"The list's iRT values are not used unless {LEAST_ANCHORS} clear peaks follow them.")
    experiment.warnings += run.warnings + warnings
    experiment.details += picked.details
    experiment.unmapped.append(_unmapped(run.name, listed.rows, mapping, traces))
    experiment.runs.append(
        {
            "run": run.name,
            "transition_list": listed.path.name,
            "mapped_transitions": int((mapping.trace >= 0).sum()),
            "unmapped_transitions": int((mapping.trace < 0).sum()),
            "unlisted_traces": len(traces) - len(set(mapping.trace.tolist()) - {-1}),
            "peak_width_s": picked.width_s,
            "time_slope": line.slope if line else np.nan,
            "time_intercept_min": line.intercept_min if line else np.nan,
            "time_scatter_min": line.scatter_min if line else np.nan,
        }
    )
    about = pd.DataFrame([_about(record.members.assay) for record in records]).iloc[picked.table.record]
    return pd.concat([about.reset_index(drop=True).assign(run=run.name), picked.table], axis=1)


def _about(assay: Assay) -> dict[str, object]:
    return {
        "transition_group_id": assay.id,
        "decoy": assay.decoy,
        "decoy_algorithm": assay.decoy_algorithm,
        "protein": assay.protein,
        "analyte": assay.analyte,
        "sequence": assay.sequence,
        "charge": assay.charge,
        "isotope": assay.targets[0].isotope,
    }


def _unmapped(run: str, rows: pd.DataFrame, mapping: Mapping, traces: list[Chromatogram]) -> pd.DataFrame:
    odd = mapping.status != "mapped"
    table = rows.loc[odd, ["transition_group_id", "transition_name", "decoy", "Q1", "Q3"]]
    table = table.rename(columns={"Q1": "precursor_mz", "Q3": "product_mz"})
    table.insert(0, "run", run)
    used = ["" if at < 0 else traces[at].id for at in mapping.trace[odd]]
    return table.assign(status=mapping.status[odd], reason=mapping.reason[odd], trace=used)
