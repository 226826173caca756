"""The plots of a result, and the evidence of its rows."""

from collections.abc import Sequence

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


def error_model(outcomes: Sequence[RunSearch]) -> Plot:
    """Each run has its own model; the curves are their sum."""
    reach = max(outcome.model.half_window for outcome in outcomes)
    counts, edges = np.histogram(np.concatenate([outcome.errors_ppm for outcome in outcomes]), _BINS, (-reach, reach))
    grid = np.linspace(-reach, reach, 401)
    weighted = [(len(outcome.errors_ppm) * (edges[1] - edges[0]), outcome.model) for outcome in outcomes]
    fitted = np.sum([weight * model.density(grid) for weight, model in weighted], axis=0)
    series = [
        Series("pairs", (edges[1:] + edges[:-1]) / 2, counts, "bars", muted=True),
        Series("Laplace plus uniform", grid, fitted),
        Series.rules("chance", "levels", [sum(weight * model.chance_density for weight, model in weighted)]),
    ]
    return Plot("Mass errors and their fitted model", "product's mass error (ppm)", "pairs", series)


def score_histogram(outcomes: Sequence[RunSearch]) -> Plot:
    scores = np.concatenate([outcome.candidates["score"].to_numpy() for outcome in outcomes])
    edges = np.histogram_bin_edges(np.append(scores, [0, 8]), _BINS // 2)
    centres, chance = (edges[1:] + edges[:-1]) / 2, np.zeros(len(edges) - 1)
    for scored in (outcome.scored for outcome in outcomes if outcome.scored.decoys_per_target):
        chance += np.histogram(scored.decoy_scores, edges)[0] / scored.decoys_per_target
    series = [
        Series("candidates", centres, np.histogram(scores, edges)[0], "bars"),
        Series("expected from decoys", centres, chance),
    ]
    return Plot("Scores of candidates and decoys", "score", "candidates", series)


def row_evidence(rows: pd.DataFrame, kinds: set[str]) -> Evidence | Zoom:
    """The two traces of a pair, or its spectrum in DDA. A ready table has neither, and shows its place on the map."""
    axes = [axis for kind, axis in (("dia", "time (min)"), ("dda", "m/z")) if kind in kinds]
    if not axes:
        return Zoom("map", "rt_min", 1.0)
    evidence = Evidence("{precursor_mz} to {product_mz} (-{loss}) in {run}", " or ".join(axes), "intensity")
    for row, series in enumerate(rows["evidence"]):
        evidence.add(row, *series)
    return evidence
