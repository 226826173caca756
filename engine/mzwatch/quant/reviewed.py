"""The review's decisions in an analysis that takes no integration boundaries."""

import numpy as np
import pandas as pd

from mzwatch.arrays import Bools
from mzwatch.notices import listed, warn
from mzwatch.review.decisions import Decisions


def withdrawn(rows: pd.DataFrame, decisions: Decisions) -> Bools:
    """Which of the rows, with run and analyte, a reviewer rejected or marked as absent."""
    gone, with_boundaries = np.zeros(len(rows), bool), []
    for at in np.flatnonzero(rows["analyte"].isin(decisions.analytes)):
        run, analyte = rows["run"].iat[at], rows["analyte"].iat[at]
        peak = decisions.peak(run, analyte)
        gone[at] = decisions.rejected(run, analyte) or (peak is not None and peak.action == "absent")
        if peak and not gone[at]:
            with_boundaries.append(analyte)
    if with_boundaries:
        names = listed(dict.fromkeys(with_boundaries))
        warn(f"The review's integration boundaries have no effect in this analysis: {names}.")
    return gone


def reviewed(rows: pd.DataFrame, decisions: Decisions) -> pd.DataFrame:
    """The rows that are not `withdrawn`. Derive matrices and sums from these."""
    return rows[~withdrawn(rows, decisions)]
