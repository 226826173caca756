"""A Skyline document's replicates as the sample sheet, its choice of curve, and its exceptions."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from mzwatch.analyses.srm.concentrations.analytes import Targets
from mzwatch.analyses.srm.lists.skyline import Document
from mzwatch.notices import warn
from mzwatch.quant.calibration import Method
from mzwatch.quant.settings import CalibrationSettings, CurveFit, Weighting, curve_term
from mzwatch.quant.sheet import SampleSheet, bare_name, sheet_of


def runs_of_replicates(document: Document, runs: Sequence[str]) -> list[str]:
    """For each of its samples, the run that is called like its file, sample or replicate; else its file's name."""
    free = {run.casefold(): run for run in runs}
    found = []
    for sample in document.samples:
        names = [bare_name(name) for name in sample["names"]] or [""]
        found.append(next((free.pop(name.casefold()) for name in names if name.casefold() in free), names[0]))
    return found


def sheet_of_document(document: Document, path: Path, runs: Sequence[str]) -> SampleSheet | None:
    """None where the document says nothing of its samples, or has none of these runs."""
    if not any(sample["sample_type"] != "unknown" or sample["group"] for sample in document.samples):
        return None
    rows = pd.DataFrame(document.samples).assign(run=runs_of_replicates(document, runs)).drop_duplicates("run")
    if not rows.run.isin(runs).any():
        warn(
            f"No run is named like a replicate of {path.name} or its file, such as {rows.run.iloc[0]}, so its sample "
            "types and concentrations are not used. Give a sample sheet."
        )
        return None
    if (rows.acquired != "").all():
        rows["injection_order"] = rows.acquired.rank(method="first")
    return sheet_of(rows.set_axis(rows.index + 1), path)


def default_method(settings: CalibrationSettings, documents: Sequence[Document]) -> tuple[Method, str]:
    """With the unit. Each part comes from the settings, else from a document that has a curve, else is our default."""
    theirs = next((one.quantification for one in documents if one.quantification.get("fit", "none") != "none"), {})
    fit: Any = settings.curve_fit or curve_term(theirs.get("fit", "linear"))
    weighting: Any = settings.weighting or curve_term(theirs.get("weighting", "none" if theirs else "1/x2"))
    if fit not in get_args(CurveFit):
        warn(f"The Skyline document's curve, {fit[:40]}, is not offered. A linear one is fitted; see curve_fit.")
        fit = "linear"
    if weighting not in get_args(Weighting):
        warn(f"The Skyline document's weighting, {weighting[:40]}, is not offered. 1/x2 is used; see weighting.")
        weighting = "1/x2"
    lod_sd = settings.lod_sd or (3.0 if theirs.get("lod_calculation") == "blank_plus_3_sd" else 2.0)
    return Method(fit, weighting, lod_sd), settings.concentration_unit or theirs.get("units", "")


def exceptions_of(
    documents: Sequence[Document], runs: Sequence[str], targets: Targets
) -> tuple[set[tuple[str, str]], dict[tuple[str, str], float]]:
    """By run and target: the excluded standards, and the concentrations that a target has to itself."""
    excluded, own = set[tuple[str, str]](), dict[tuple[str, str], float]()
    for document in documents:
        of_replicate: dict[str, list[str]] = {}
        for sample, run in zip(document.samples, runs_of_replicates(document, runs), strict=True):
            of_replicate.setdefault(sample["replicate"], []).append(run)
        for replicate, analyte in document.excluded:
            excluded |= {(run, name) for run in of_replicate.get(replicate, ()) for name in targets.named(analyte)}
        for (replicate, analyte), value in document.concentrations.items():
            own |= {(run, name): value for run in of_replicate.get(replicate, ()) for name in targets.named(analyte)}
    return excluded, own
