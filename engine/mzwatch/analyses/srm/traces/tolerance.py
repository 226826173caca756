"""How far an SRM trace's Q1 and Q3 may lie from the list's."""

import numpy as np

from mzwatch.analyses.srm.lists.reading import TransitionList
from mzwatch.analyses.srm.traces.mapping import Mapping, distances_da, is_nominal, map_traces
from mzwatch.run import Chromatogram

_USUAL_DA, _WIDEST_DA = 0.1, 0.7


def map_within_tolerance(
    listed: TransitionList, traces: list[Chromatogram], given_da: float | None
) -> tuple[Mapping, float, str]:
    """The mapping, its tolerance, and a sentence if another tolerance than the usual one was used or is needed.

    Where no tolerance is given and the list's m/z are whole numbers, it is the least that finds them a trace.
    """
    rows, stated = listed.rows, given_da or listed.tolerance_da
    tolerance = stated or _USUAL_DA
    mapping = map_traces(rows, traces, tolerance)
    lacking = rows[(mapping.trace < 0) & ~rows.decoy.to_numpy()]
    off = distances_da(lacking, [traces[at] for at in np.setdiff1d(np.arange(len(traces)), mapping.trace)])
    near = (off > tolerance) & (off <= _WIDEST_DA)
    if not near.any():
        return mapping, tolerance, ""
    needed = float(np.ceil(10 * off[near].max() - 1e-6) / 10)
    if not stated and is_nominal(rows[["Q1", "Q3"]].to_numpy(float)).mean() > 0.9:
        said = f"The m/z of {listed.path.name} are nominal, so a tolerance of {needed:g} Da was used (mz_tolerance_da)."
        return map_traces(rows, traces, needed), needed, said
    advice = (
        f"{near.sum()} transitions of {listed.path.name} lack a trace within {tolerance:g} Da, but have an unused one "
        f"within {needed:g}. If those are meant, set mz_tolerance_da to {needed:g}."
    )
    return mapping, tolerance, advice
