"""A reviewer's integration boundaries, and peaks that a reviewer marked as absent."""

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.experiment.pooling import Experiment
from mzwatch.notices import listed, warn
from mzwatch.review.decisions import Decisions

_STATISTICS = ["d_score", "q_value", "p_value", "counted_q_value"]


def apply_decisions(experiment: Experiment, chosen: pd.DataFrame, decisions: Decisions) -> pd.DataFrame:
    """`chosen` has each record's peak, with its `row` among the candidates. It comes back with the column `absent`.

    A peak with a reviewer's boundaries is confident, and has no error rate. The other records stay as they are.
    """
    named = np.flatnonzero(chosen.target.isin(decisions.analytes))
    absent, manual, boundaries, unmeasured = np.zeros(len(chosen), bool), [], [], []
    for at, run, target, shift in zip(
        named, *(chosen[name].iloc[named] for name in ("run", "target", "shift_min")), strict=True
    ):
        if not (decision := decisions.peak(run, target)):
            continue
        ends = np.array([decision.start_min, decision.end_min]) - (0 if decision.run else shift)
        time = experiment.records[at].traces[0].time_min
        if decision.action == "absent":
            absent[at] = True
        elif ends[1] <= time[0] or ends[0] >= time[-1]:
            absent[at] = True
            unmeasured.append(f"{target} in {run}")
        else:
            manual.append(at)
            boundaries.append(ends)
    if unmeasured:
        warn(f"A reviewer's boundaries lie outside the traces of {listed(unmeasured)}, so there is no area.")
    chosen = chosen.assign(absent=absent, confident=chosen.confident & ~absent)
    if not manual:
        return chosen
    rows = experiment.add_candidates(np.array(manual), np.array(boundaries))
    redrawn = experiment.candidates.iloc[rows].set_axis(manual).assign(row=rows, confident=True, passed_over_min=np.nan)
    redrawn = redrawn.assign(**dict.fromkeys(_STATISTICS, np.nan), shift_min=chosen.shift_min, absent=False)
    return pd.concat([chosen.drop(index=manual), redrawn]).sort_index()
