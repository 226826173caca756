"""Targeted analysis from start to end."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from mzwatch.analyses.srm.experiment import Experiment, read_experiment
from mzwatch.analyses.srm.mprophet.mquest import mquest_table
from mzwatch.analyses.srm.output.matrix import matrices
from mzwatch.analyses.srm.output.notes import cautions, metrics
from mzwatch.analyses.srm.output.plots import chromatograms, overview
from mzwatch.analyses.srm.peaks.fixed_score import is_confident
from mzwatch.analyses.srm.quantities.areas import group_quantities, transition_table
from mzwatch.analyses.srm.quantities.flags import flag_run
from mzwatch.analyses.srm.settings import SrmSettings
from mzwatch.analyses.srm.statistics.features import scoring_candidates
from mzwatch.analyses.srm.statistics.outputs import add_statistics
from mzwatch.analyses.srm.statistics.scoring import Scoring, score_candidates
from mzwatch.analysis import Progress, part_of
from mzwatch.results.model import Link, Result, Table

_COLUMNS = """
run transition_group_id decoy confident q_value apex_min area light_heavy_ratio signal_to_noise flagged_transitions
d_score start_min end_min fwhm_s truncated expected_min area_unflagged light_heavy_ratio_unflagged area_with_background
height reference_area reference_area_unflagged reference_height reference_signal_to_noise light_heavy_height_ratio
transitions shape_correlation library_similarity light_heavy_similarity p_value counted_q_value protein analyte charge
isotope transition_group_record
""".split()  # noqa: SIM905


def srm(inputs: Sequence[Path], settings: SrmSettings, progress: Progress) -> Result:
    experiment = read_experiment(inputs, settings, part_of(progress, 0, 0.7))
    table = experiment.candidates.assign(transition_group_record=_record_names(experiment.candidates))
    progress(0.7, "scoring the peak groups")
    candidates = scoring_candidates(table, experiment.workflow)
    scoring = score_candidates(candidates, settings, fallback=table.location_score.to_numpy())
    progress(0.8, "quantifying")
    result = _quantify(experiment, _chosen(table, scoring, settings), scoring)
    groups, unmapped = result.tables["peakgroups"].frame, result.tables["mapping"].frame
    result.metrics = metrics(groups, unmapped, scoring, experiment.workflow, settings)
    result.warnings = scoring.warnings + cautions(groups, unmapped, scoring, settings) + experiment.warnings
    add_statistics(
        result, candidates, scoring, mquest_table(table, candidates.scores, experiment.details), settings.fdr
    )
    return result


def _record_names(table: pd.DataFrame) -> pd.Series:
    """mGen's decoys may have their target's id, so a decoy's record says what it is unless its id does."""
    unmarked = table.decoy & ~table.transition_group_id.str.upper().str.contains("DECOY")
    mark = (" decoy " + table.decoy_algorithm).str.rstrip().where(unmarked, "")
    return table.run + " " + table.transition_group_id + mark


def _chosen(table: pd.DataFrame, scoring: Scoring, settings: SrmSettings) -> pd.DataFrame:
    """The best candidate of each record, and whether it is confident: by its q-value, or else by fixed rules."""
    best = table.iloc[scoring.best].reset_index(drop=True).assign(**scoring.columns())
    passes = is_confident(best, settings.min_signal_to_noise)
    if scoring.rates:
        # Among many true peaks, an FDR has room for a few that look like any decoy: those of a pooled blank, say.
        passes = (best.q_value <= settings.fdr) & (passes | (best.p_value <= settings.fdr))
    return best.assign(confident=passes, reference_signal_to_noise=best.signal_to_noise_reference)


def _quantify(experiment: Experiment, groups: pd.DataFrame, scoring: Scoring) -> Result:
    details = [experiment.details[row] for row in scoring.best]
    by_run = groups.groupby("run", sort=False)
    flags = [one for _, rows in by_run for one in flag_run([details[row] for row in rows.index])]
    flagged = [interference | bad_shape for interference, bad_shape in flags]
    groups = groups.join(pd.DataFrame(map(group_quantities, details, flagged)))[_COLUMNS]
    of_groups, of_transitions = chromatograms(groups, details, flagged)
    runs = pd.DataFrame(experiment.runs)
    runs.insert(1, "confident_targets", runs.run.map((groups.confident & ~groups.decoy).groupby(groups.run).sum()))
    accepted = "confident == 1 and decoy == 0"
    members = Link("transitions", "transition_group_record", "transition_group_record")
    tables = {
        "peakgroups": Table("Peak groups", groups, accepted, of_groups, members),
        "transitions": Table("Transitions", transition_table(groups, details, flags), accepted, of_transitions),
        **matrices(groups, runs.run.tolist()),
        "runs": Table("Runs", runs, link=Link("peakgroups", "run", "run")),
        "mapping": Table("Unmapped and ambiguous transitions", pd.concat(experiment.unmapped, ignore_index=True)),
    }
    return Result(tables=tables, plots=overview(groups))
