"""Analytes by runs."""

import pandas as pd

from mzwatch.results.model import Link, Table

_QUANTITIES = {
    "matrix": ("area", "Areas by run"),
    "ratio_matrix": ("light_heavy_ratio", "Light/heavy ratios by run"),
    "unflagged_ratio_matrix": ("light_heavy_ratio_unflagged", "Light/heavy ratios by run, without flagged transitions"),
}


def matrices(groups: pd.DataFrame, runs: list[str]) -> dict[str, Table]:
    """A row for each target and a column for each run. A cell is empty unless the peak group is confident."""
    targets = groups[~groups.decoy]
    about = targets.groupby("transition_group_id", sort=False).agg(
        protein=("protein", "first"), analyte=("analyte", "first"), confident_runs=("confident", "sum")
    )
    taken = {"transition_group_id", *about}
    tables = {}
    for name, (quantity, title) in _QUANTITIES.items():
        if name == "matrix" or targets[quantity].notna().any():
            cells = (
                targets[quantity].where(targets.confident).groupby([targets.transition_group_id, targets.run]).first()
            )
            wide = cells.unstack().reindex(index=about.index, columns=runs)
            wide.columns = [f"{run} (run)" if run in taken else run for run in runs]
            link = Link("peakgroups", "transition_group_id", "transition_group_id")
            tables[name] = Table(title, about.join(wide).reset_index(), link=link)
    return tables
