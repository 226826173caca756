"""The plots of a result, and the evidence of its rows."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from mzwatch.analyses.adducts.run_search import RunSearch
from mzwatch.results.evidence import Evidence
from mzwatch.results.model import Plot, Series, Zoom

_BINS = 60


def candidate_map(candidates: pd.DataFrame, accepted: pd.Series, rejected: pd.DataFrame) -> Plot:
    groups = [("rejected", rejected, True), ("other candidates", candidates[~accepted], True)]
    groups += [(f"-{loss}", rows, False) for loss, rows in candidates[accepted].groupby("loss", sort=False)]
    series = [
        Series(name, timed["rt_min"].to_numpy(), timed["precursor_mz"].to_numpy(), "points", muted=muted)
        for name, rows, muted in groups
        if len(timed := rows[rows["rt_min"].notna()])
    ]
    return Plot("Precursors by time and m/z", "time (min)", "precursor m/z", series)


def error_model(searches: Collection[RunSearch]) -> Plot:
    """Each run has its own model; the curves are their sum."""
    reach = max(search.model.half_window for search in searches)
    errors, edges = np.concatenate([one.errors_ppm for one in searches]), np.linspace(-reach, reach, _BINS + 1)
    grid = np.linspace(-reach, reach, 401)
    weighted = [(len(search.errors_ppm) * (edges[1] - edges[0]), search.model) for search in searches]
    fitted = np.sum([weight * model.density(grid) for weight, model in weighted], axis=0)
    series = [
        Series.histogram("pairs", errors, edges, muted=True),
        Series("Laplace plus uniform", grid, fitted),
        Series.rules("chance", "levels", [sum(weight * model.chance_density for weight, model in weighted)]),
    ]
    return Plot("Mass errors and their fitted model", "product's mass error (ppm)", "pairs", series, diagnostic=True)


def score_histogram(candidates: pd.DataFrame, decoys: pd.DataFrame) -> Plot:
    scores = candidates["combined_score"].to_numpy()
    edges = np.histogram_bin_edges(np.append(scores, [0, 8]), _BINS // 2)
    found = Series.histogram("candidates", scores, edges)
    chance = np.histogram(decoys["combined_score"], edges, weights=decoys["weight"])[0]
    series = [found, Series("expected from decoys", found.x, chance)]
    return Plot("Scores of candidates and decoys", "score", "candidates", series, diagnostic=True)


def row_evidence(rows: pd.DataFrame, kinds: set[str]) -> Evidence | Zoom:
    """The two traces of a pair, or its spectrum in DDA. A ready table has neither, and shows its place on the map."""
    axes = [axis for kind, axis in (("dia", "time (min)"), ("dda", "m/z")) if kind in kinds]
    if not axes:
        return Zoom("map", "rt_min", 1.0)
    evidence = Evidence("{precursor_mz} to {product_mz} (-{loss}) in {run}", " or ".join(axes), "intensity")
    for row, series in enumerate(rows["evidence"]):
        evidence.add(row, *series)
    return evidence
