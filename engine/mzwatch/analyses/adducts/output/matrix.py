"""Adducts across the runs of an experiment, and the list of them for follow-up runs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mzwatch.analyses.adducts.wsimcity.msdial import Detection

_MIN_FOLD_OVER_BLANKS = 3.0


def align(candidates: pd.DataFrame, accepted: pd.Series, detection: Detection) -> pd.Series:
    """Each candidate's adduct_id, if it has one.

    The best accepted candidate that is still free starts an adduct, and takes from every other run the free candidate
    that is nearest in time, accepted or not: a weak signal in a blank must not pass for none.
    """
    mz, rt = candidates["precursor_mz"].to_numpy(), np.nan_to_num(candidates["rt_min"].to_numpy())
    run, loss, polarity = (pd.factorize(candidates[name])[0] for name in ("run", "loss", "polarity"))
    order = np.argsort(mz, kind="stable")
    first, stop = (np.searchsorted(mz[order], bound) for bound in detection.align_tolerance.bounds(mz))
    adduct, count = np.zeros(len(mz), np.int64), 0
    for seed in np.flatnonzero(accepted):
        if adduct[seed]:
            continue
        count += 1
        near = order[first[seed] : stop[seed]]
        near = near[(adduct[near] == 0) & (loss[near] == loss[seed]) & (polarity[near] == polarity[seed])]
        near = near[(abs(rt[near] - rt[seed]) <= detection.align_tolerance_min) & (run[near] != run[seed])]
        near = near[np.argsort(abs(rt[near] - rt[seed]), kind="stable")]
        adduct[near[np.unique(run[near], return_index=True)[1]]] = adduct[seed] = count
    return pd.Series(adduct, candidates.index, "Int64").mask(adduct == 0)


def adduct_matrix(candidates: pd.DataFrame, is_blank: Mapping[str, bool]) -> pd.DataFrame:
    """A row for each adduct, described by its best candidate, with its product's height in each run."""
    members = candidates[candidates["adduct_id"].notna()]
    described = ["adduct_id", "loss", "precursor_mz", "product_mz", "rt_min", "q_value", "name", "formula", "label"]
    best = members.drop_duplicates("adduct_id").sort_values("adduct_id")
    matrix = best[[name for name in (*described, "polarity") if name in best]].set_index("adduct_id")
    heights = members.pivot(index="adduct_id", columns="run", values="product_height")
    heights = heights.reindex(index=matrix.index, columns=list(is_blank)).astype(float)
    blank = np.array(list(is_blank.values()))
    samples, blanks = heights.loc[:, ~blank], heights.loc[:, blank]
    fold = samples.max(axis=1).fillna(0) / blanks.max(axis=1)
    matrix.insert(5, "samples", samples.count(axis=1))
    matrix.insert(6, "blanks", blanks.count(axis=1))
    matrix.insert(7, "in_blank", (fold < _MIN_FOLD_OVER_BLANKS) & (~blank).any())
    matrix.insert(8, "fold_over_blank", fold.where((~blank).any() & fold.notna()))
    return matrix.join(heights.add_prefix("height_")).reset_index()


def inclusion_list(matrix: pd.DataFrame, margin_min: float) -> pd.DataFrame:
    """The adducts that the blanks do not explain, in time order, under the headers of Thermo's method editor."""
    wanted = matrix[~matrix["in_blank"]].sort_values(["rt_min", "precursor_mz"])
    names = wanted["name"] if "name" in wanted else [""] * len(wanted)
    compounds = [
        name.split(";")[0] or f"adduct {number} (-{loss})"
        for name, number, loss in zip(names, wanted["adduct_id"], wanted["loss"], strict=True)
    ]
    return pd.DataFrame(
        {
            "Compound": compounds,
            "m/z": wanted["precursor_mz"].round(5),
            "z": 1,
            "Polarity": np.where(wanted["polarity"] < 0, "Negative", "Positive"),
            "t start (min)": (wanted["rt_min"] - margin_min).clip(lower=0).round(2),
            "t stop (min)": (wanted["rt_min"] + margin_min).round(2),
        }
    )
