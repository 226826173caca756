"""The long table of quantities, and the analytes by runs that follow from it."""

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.experiment.pooling import Experiment
from mzwatch.analyses.srm.peaks.subscores import CLEAR
from mzwatch.quant.quantities import quantities_table, wide_matrix
from mzwatch.results.model import Link, Table
from mzwatch.review.decisions import Decisions
from mzwatch.review.marks import without_rejected

_MATRICES = {
    "matrix": ("area", "Areas by run"),
    "ratio_matrix": ("light_heavy_ratio", "Light/heavy ratios by run"),
    "unflagged_ratio_matrix": ("light_heavy_ratio_unflagged", "Light/heavy ratios by run, without flagged transitions"),
}
_AREA_UNIT = "intensity x s"


def quantity_tables(experiment: Experiment, groups: pd.DataFrame, decisions: Decisions) -> dict[str, Table]:
    """Only a confident target has a quantity: its area, and where its reference shows, that one's and the ratio."""
    members = [record.members for record in experiment.records]
    reference = pd.Series([one.transitions[-1].isotope if one.referenced else "" for one in members])
    labelled = groups.isotope.nunique() > 1 or (reference != "").any()
    ratio = (groups.isotope + "/" + reference).where(reference != "light", "light/" + groups.isotope)
    channels = {"area": groups.isotope if labelled else "", "reference_area": reference, "light_heavy_ratio": ratio}
    about = groups[["run", "transition_group_id"]].assign(analyte=groups.target)
    kept, standard = groups.confident & ~groups.decoy, groups.reference_signal_to_noise >= CLEAR
    long = pd.concat(
        about.assign(quantity=name, channel=channels.get(name, ""), value=groups[name])[
            kept & (standard | (name == "area"))
        ]
        for name in (*channels, "light_heavy_ratio_unflagged")
    ).sort_index(kind="stable")
    long = without_rejected(long, decisions)
    long["unit"] = np.where(long.quantity.str.endswith("area"), _AREA_UNIT, "ratio")
    listed = long[long.quantity.isin(channels) & long.value.notna()].drop_duplicates(["analyte", "run", "channel"])
    quantities = quantities_table(listed.drop(columns=["quantity", "transition_group_id"]))
    return _matrices(groups[~groups.decoy], long, groups.run.unique().tolist()) | {"quantities": quantities}


def _matrices(targets: pd.DataFrame, long: pd.DataFrame, runs: list[str]) -> dict[str, Table]:
    about = targets.groupby("transition_group_id", sort=False).agg(
        protein=("protein", "first"), analyte=("analyte", "first"), confident_runs=("confident", "sum")
    )
    names = tuple(f"{run} (run)" if run in ("transition_group_id", *about) else run for run in runs)
    named, tables = targets.analyte.equals(targets.target) and about.analyte.is_unique, {}
    for name, (quantity, title) in _MATRICES.items():
        if name == "matrix" or targets[quantity].notna().any():
            rows = long[long.quantity == quantity].drop_duplicates(["transition_group_id", "run"])
            wide = wide_matrix(rows.assign(analyte=rows.transition_group_id), runs, analytes=about.index.tolist())
            tables[name] = Table(
                title,
                about.join(wide.set_axis(names, axis=1)).reset_index(),
                link=Link("peakgroups", "transition_group_id", "transition_group_id"),
                key=("transition_group_id",),
                names=("analyte" if named else "transition_group_id",),
                main=names,
                analyte="analyte" if named else "",
            )
    return tables
