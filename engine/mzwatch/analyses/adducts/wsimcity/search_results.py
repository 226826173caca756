"""wSIMCity's documented scores, its global error model and its files."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.adducts.detection.pairs import PairSet
from mzwatch.analyses.adducts.settings import AdductSettings
from mzwatch.results.tsv import defuse, write_tsv
from mzwatch.stats.laplace import LaplaceMixture


def search_results(found: PairSet, model: LaplaceMixture, settings: AdductSettings) -> pd.DataFrame:
    """wSIMCity's table under the labels of the pairs, with loss_id in front.

    From a run it has each precursor's best pair for each loss; a ready table keeps all its rows.
    """
    pairs = found.pairs[found.pairs["loss_id"] < len(found.search.losses)]
    error, delay = pairs["ppm_error"].to_numpy(), pairs["product_rt_min"] - pairs["rt_min"]
    score_mass = np.exp(-abs(error) / settings.score_tolerance_ppm)
    score_rt = np.exp(-0.5 * (delay / settings.rt_tolerance_min) ** 2)
    score_feature = settings.mass_weight * score_mass + (1 - settings.mass_weight) * score_rt
    table = pd.DataFrame(
        {
            "loss_id": pairs["loss_id"],
            **_feature_columns(pairs, "precursor", "rt_min", "MS1"),
            **_feature_columns(pairs, "product", "product_rt_min", "MS2"),
            "ratio_area": pairs["product_area"] / pairs["precursor_area"],
            "ratio_int": pairs["product_height"] / pairs["precursor_height"],
            "dM": (pairs["product_mz"] - pairs["precursor_mz"] + found.search.masses[pairs["loss_id"]]).round(9),
            "dM_PPM": error,
            "dRT": delay.round(9),
            "score_mass": score_mass,
            "score_rt": score_rt,
            "score_feature": score_feature,
            "prob": model.probability(error),
            "score_global": 2 * (model.log_laplace(error) - np.log(model.chance_density)),
            "total_score": score_feature * model.probability(error),
        }
    )
    if found.kind == "pairs":
        return table
    best_first = table.sort_values(["score_feature", "intensity_MS2"], ascending=False, kind="stable")
    return best_first.drop_duplicates(["loss_id", "PkIndex_MS1"]).sort_index()


def _feature_columns(pairs: pd.DataFrame, side: str, time: str, level: str) -> dict[str, pd.Series]:
    return {
        f"PkIndex_{level}": pairs[f"{side}_id"],
        f"RT_{level}": pairs[time],
        f"mz_{level}": pairs[f"{side}_mz"],
        f"intensity_{level}": pairs[f"{side}_height"],
        f"area_{level}": 60 * pairs[f"{side}_area"],
    }


def wsimcity_files(run: str, found: PairSet, table: pd.DataFrame) -> dict[str, Callable[[Path], object]]:
    """A table for each loss, and the rows of them all that pass wSIMCity's default filter."""
    losses = found.search.losses
    files: dict[str, Callable[[Path], object]] = {}
    for at, loss in enumerate(losses):
        stem = re.sub(r"[^\w\[\]+.-]", "_", loss.name)[:80]
        if any(name.lower() == f"wsimcity/{run}/{stem}_searchResults.tsv".lower() for name in files):
            stem += f"_{at + 1}"
        rows = table[table["loss_id"] == at].drop(columns="loss_id")
        files[f"wsimcity/{run}/{stem}_searchResults.tsv"] = partial(write_tsv, rows)
    passed = table.loc[
        (table["score_feature"] > 0.9)
        & (table["total_score"] > 0.8)
        & (table[["intensity_MS1", "intensity_MS2"]].min(axis=1) > 3000)
        & table["ratio_int"].between(1 / 5, 5, inclusive="neither")
    ]
    merged = passed.drop(columns="loss_id")
    merged.insert(0, "adduct", [losses[at].name for at in passed["loss_id"]])
    merged.insert(0, "adduct_mass", [-losses[at].mass for at in passed["loss_id"]])
    files[f"wsimcity/{run}/filtered.csv"] = partial(defuse(merged).to_csv, index=False, float_format="%.12g")
    return files
