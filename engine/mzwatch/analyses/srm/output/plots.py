"""Each peak group's transitions with its borders, and an overview of the experiment."""

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.peaks.picking import Detail
from mzwatch.arrays import Bools
from mzwatch.results.evidence import Evidence
from mzwatch.results.model import Plot, Series


def chromatograms(groups: pd.DataFrame, details: list[Detail], flagged: list[Bools]) -> tuple[Evidence, Evidence]:
    """Evidence for the rows of the peak group table and of the transition table. The reference is drawn downwards."""
    mirrored = any(detail.members.targets < len(detail.traces) for detail in details)
    y_label = "intensity (reference below 0)" if mirrored else "intensity"
    of_groups = Evidence("{transition_group_id} in {run}", "time (min)", y_label)
    of_transitions = Evidence("{transition_name} in {run}", "time (min)", "intensity")
    position = 0
    for row, (detail, flags, *ends) in enumerate(zip(details, flagged, groups.start_min, groups.end_min, strict=True)):
        members, borders = detail.members, Series.rules("borders", "marks", ends)
        time = detail.first_min + detail.step_min * np.arange(detail.traces.shape[1])
        for at, (transition, trace) in enumerate(zip(members.transitions, detail.traces, strict=True)):
            reference = at >= members.targets
            name = (
                transition.label + (f" {transition.isotope}" if reference else "") + (" (flagged)" if flags[at] else "")
            )
            of_groups.add(row, Series(name, time, -trace if reference else trace))
            if at < members.own:
                of_transitions.add(position, Series(name, time, trace), borders)
                position += 1
        of_groups.add(row, borders)
    return of_groups, of_transitions


def overview(groups: pd.DataFrame) -> dict[str, Plot]:
    targets = groups[~groups.decoy & (groups.area > 0)].assign(log_area=lambda rows: np.log10(rows.area))

    def points(rows: pd.DataFrame, x: pd.Series, y: pd.Series) -> list[Series]:
        kinds = (("confident", rows.confident), ("others", ~rows.confident))
        return [
            Series(name, x[chosen].to_numpy(), y[chosen].to_numpy(), "points", muted=name == "others")
            for name, chosen in kinds
            if chosen.any()
        ]

    plots = {}
    if len(timed := targets[targets.apex_min.notna()]):
        plots["areas"] = Plot("Peak groups", "apex (min)", "log10 area", points(timed, timed.apex_min, timed.log_area))
    if len(paired := targets[targets.light_heavy_ratio > 0]):
        series = points(paired, paired.log_area, np.log2(paired.light_heavy_ratio))
        plots["ratios"] = Plot("Light against heavy", "log10 area", "log2 light/heavy", series)
    if len(listed := timed[timed.expected_min.notna()]):
        series = points(listed, listed.expected_min, listed.apex_min - listed.expected_min)
        plots["times"] = Plot("Retention times", "expected (min)", "apex - expected (min)", series)
    return plots
