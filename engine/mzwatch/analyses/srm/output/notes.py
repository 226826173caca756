"""The metrics and warnings of a targeted analysis."""

import pandas as pd

from mzwatch.analyses.srm.settings import SrmSettings, Workflow
from mzwatch.analyses.srm.statistics.scoring import Scoring, summary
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
    found = []
    if not scoring.rates:
        found.append(
            f"Here, confident means a signal to noise of at least {settings.min_signal_to_noise:g} in transitions "
            "that agree. That is a fixed rule with no known error rate."
        )
    if empty := [run for run in targets.run.unique() if run not in set(confident.run)]:
        found.append(f"No peak group is confident in {_some(empty)}.")
    consequences = {
        "unmapped": "have no trace and are in no area",
        "ambiguous": "fit several traces alike, of which the earliest was used",
        "shared": "share their trace with another group",
    }
    for status, consequence in consequences.items():
        if len(names := unmapped.transition_name[unmapped.status == status].unique()):
            found.append(f"{len(names)} listed transitions {consequence}: {_some(list(names))}. See mapping.tsv.")
    if len(cut := confident.transition_group_id[confident.truncated].unique()):
        found.append(f"The time window cuts the peak of {_some(list(cut))}, so the area is too small (see truncated).")
    counts = confident.groupby("transition_group_id", sort=False).transitions.nunique()
    if len(uneven := counts.index[counts > 1]):
        found.append(f"The runs differ in the transitions measured for {_some(list(uneven))}: areas do not compare.")
    return found


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
