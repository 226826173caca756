"""What search and amt share beyond their peptides' quantities: the tables of proteins, and the studies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mzwatch.quant.quantities import quantities_table, wide_matrix
from mzwatch.quant.reviewed import reviewed
from mzwatch.quant.settings import StudySettings
from mzwatch.quant.study import add_study
from mzwatch.results.model import Label, Link, Plot, Result, Series, Table
from mzwatch.review.decisions import Decisions
from mzwatch.review.table import read_decisions

_NAMED_PROTEINS = 5
LABELS = {
    "protein_quantities.analyte": Label("protein", "", "Several are named where the peptides cannot tell them apart."),
    "protein_quantities.value": Label("quantity", "", "Before normalisation. It compares one protein between runs."),
    "protein_quantities.peptides": Label("peptides", "", "Those that the quantity rests on in this run."),
    "protein_quantities.unique_peptides": Label("unique peptides", "", "Those of them that no other protein has."),
    "protein_matrix.analyte": Label("protein"),
}


def add_studies(result: Result, settings: StudySettings, runs: Sequence[str]) -> None:
    """The review and the study of the peptides; then that of the proteins, which leads."""
    add_study(result, settings, runs, normalisation="median")
    if settings.sample_sheet and (table := result.tables.get("protein_quantities")) and len(table.frame):
        proteins = reviewed(table.frame, read_decisions(settings.decisions, table.frame["analyte"].unique()))
        add_study(result, settings, runs, normalisation="median", quantities=proteins, prefix="protein_")


def protein_tables(
    proteins: pd.DataFrame, runs: Sequence[str], channels: Sequence[str], link: Link, decisions: Decisions
) -> dict[str, Table]:
    """protein_quantities, a long table like `quantities`; and before it, with several runs or channels, its matrix.

    A rejected protein keeps its row of the long table, where it is marked.
    """
    long = quantities_table(proteins, "Protein quantities")
    long = replace(long, main=("value", "channel", "peptides", "unit"), order_by="-value", link=link)
    if len(runs) < 2 and not channels:
        return {"protein_quantities": long}
    frame, analytes = reviewed(long.frame, decisions), long.frame["analyte"].unique().tolist()
    names = [f"{run}:{channel}" if channel else run for run in runs for channel in channels or [""]]
    measured = frame.assign(run=frame["run"] + (":" + frame["channel"]).where(frame["channel"] != "", ""))
    matrix = wide_matrix(measured, names, analytes=analytes)
    if channels and len(runs) == 1:
        matrix.columns = pd.Index(channels)
    matrix = matrix.rename(columns={"analyte": "analyte (run)"})
    to_long = Link("protein_quantities", "analyte", "analyte")
    title = f"Proteins by {'channel' if channels else 'run'}"
    wide = Table(
        title,
        matrix.reset_index(),
        link=to_long,
        key=("analyte",),
        names=("analyte",),
        main=tuple(matrix),
        analyte="analyte",
    )
    return {"protein_matrix": wide, "protein_quantities": long}


def protein_plot(proteins: pd.DataFrame) -> Plot:
    middle = proteins.groupby("analyte")["value"].median().sort_values(ascending=False)
    labels = [name.split(";")[0] if rank < _NAMED_PROTEINS else "" for rank, name in enumerate(middle.index)]
    series = Series("proteins", np.arange(1, len(middle) + 1), np.log10(middle.to_numpy()), "points", labels)
    return Plot("Proteins by abundance", "rank", "log10 median quantity", [series])
