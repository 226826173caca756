"""The metrics and warnings of a targeted analysis."""

import pandas as pd

from mzwatch.analyses.srm.experiment.pooling import Experiment
from mzwatch.analyses.srm.settings import SrmSettings, Workflow
from mzwatch.analyses.srm.statistics.outputs import idle_statistics, idle_warnings
from mzwatch.analyses.srm.statistics.scoring import Scoring, summary, too_few_decoys
from mzwatch.notices import listed
from mzwatch.results.model import Metric


def metrics(
    groups: pd.DataFrame, unmapped: pd.DataFrame, scoring: Scoring, workflow: Workflow, settings: SrmSettings
) -> dict[str, Metric]:
    """Medians are of the confident targets."""
    confident = groups[groups.confident & ~groups.decoy]

    def median(name: str) -> float | None:
        return float(confident[name].median()) if confident[name].notna().any() else None

    return {
        "confident_targets": len(confident),
        "confident_percent": 100 * len(confident) / int((~groups.decoy).sum()),
        "median_area": median("area"),
        **({} if workflow == "LABEL_FREE" else {"median_light_heavy_ratio": median("light_heavy_ratio")}),
        "median_fwhm_s": median("fwhm_s"),
        "flagged_transitions": int(confident.flagged_transitions.sum()),
        "unmapped_transitions": int((unmapped.status == "unmapped").sum()),
        "ambiguous_transitions": int((unmapped.status == "ambiguous").sum()),
        **summary(scoring, groups.decoy.to_numpy(), settings.fdr),
        "workflow": workflow,
    }


def cautions(groups: pd.DataFrame, unmapped: pd.DataFrame, scoring: Scoring, settings: SrmSettings) -> list[str]:
    targets = groups[~groups.decoy]
    confident = targets[targets.confident]
    found, occupied = [], set(confident.run.unique())
    if not scoring.rates:
        found.append(
            f"Here, confident means a signal to noise of at least {settings.min_signal_to_noise:g} in transitions "
            "that agree. That is a fixed rule with no known error rate. Decoys can be made of the runs "
            "themselves where there are about ten records with an expected time or a reference."
        )
    elif untested := int((targets.q_value.isna() & targets.d_score.notna()).sum()):
        found.append(
            f"There is no q-value for {untested} of the records, for want of an expected time, a reference or room in "
            "the time window. A fixed rule with no known error rate judges those."
        )
    if too_few_decoys(scoring, settings.fdr):
        found.append("Peak groups with the least q-value count as confident if their transitions are clear and agree.")
    if empty := [run for run in targets.run.unique() if run not in occupied]:
        found.append(f"No peak group is confident in {listed(empty)}.")
    consequences = {
        "unmapped": "without a trace, and so in no area",
        "ambiguous": "that fit several traces alike, of which one was used",
        "shared": "that share their trace with another group",
    }
    for status, consequence in consequences.items():
        if len(names := unmapped.transition_name[unmapped.status == status].unique()):
            found.append(f"Listed transitions {consequence}: {listed(names, 4)}. See mapping.tsv.")
    if len(cut := confident.transition_group_id[confident.truncated].unique()):
        found.append(f"The time window cuts the peak of {listed(cut)}, so the area is too small (see truncated).")
    counts = confident.groupby("transition_group_id", sort=False).transitions.nunique()
    if len(uneven := counts.index[counts > 1]):
        found.append(f"The runs differ in the transitions measured for {listed(uneven)}: areas do not compare.")
    if len(moved := targets[targets.passed_over_min.notna()]):
        found.append(
            f"In {len(moved)} of the records a clear peak was passed over for the time at which the other runs have "
            f"the analyte: {listed(moved.target.unique())}. See passed_over_min."
        )
    if len(apart := targets.target[targets.reference_apex_min.notna()].unique()):
        found.append(f"The reference of {listed(apart)} elutes at its own time, and is integrated there.")
    return found


def unresolved_isomers(chosen: pd.DataFrame) -> list[str]:
    """A warning if targets with the same transitions were given the same peak."""
    isomers = chosen[(chosen.isomers >= 0) & chosen.confident].sort_values(["run", "isomers", "apex_min"])
    same = isomers.groupby(["run", "isomers"]).apex_min.diff() < isomers.width_min / 2
    names = isomers.target[same | same.shift(-1, fill_value=False)].unique()
    problem = f"{listed(names)} share their transitions and a peak, so each has the area of all."
    return [f"{problem} If they are separated, list the time of each."] if len(names) else []


def idle_settings(experiment: Experiment, scoring: Scoring, settings: SrmSettings) -> list[str]:
    """A warning for each setting that was changed, and has no effect on these runs."""
    modes, table = {run.measured.mode for run in experiment.runs}, experiment.candidates
    idle = idle_statistics(scoring)
    if "SRM" not in modes:
        idle["cycle_time_s"] = "the runs are not SRM"
        idle |= {"mz_tolerance_da": "mz_tolerance_ppm is given"} if settings.mz_tolerance_ppm else {}
    if modes == {"SRM"}:
        idle["mz_tolerance_ppm"] = "SRM traces are matched by mz_tolerance_da"
    if table.total_xic_reference.isna().all():
        idle["reference_isotope"] = "no group is analysed with a reference"
    if table.expected_min.isna().all():
        idle["calibrate_times"] = "the list has no usable times"
    return idle_warnings(settings, idle)
