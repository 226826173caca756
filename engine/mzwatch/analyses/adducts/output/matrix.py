"""Adducts across the runs of an experiment."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mzwatch.analyses.adducts.detection.pairs import ion_stream
from mzwatch.analyses.adducts.plan import SearchPlan
from mzwatch.analyses.adducts.scoring.evidence import MIN_FOLD
from mzwatch.analyses.adducts.scoring.roles import RunRoles
from mzwatch.notices import listed, warn
from mzwatch.quant.quantities import wide_matrix

_DESCRIBED = ("adduct_id", "loss", "precursor_mz", "product_mz", "rt_min", "q_value", "name", "formula", "label")


def align_runs(candidates: pd.DataFrame, runs: Sequence[str], roles: RunRoles, plan: SearchPlan) -> pd.DataFrame:
    """The candidates, best first, with the `adduct_id` and the `analyte` of those that belong to an adduct."""
    rows = candidates.sort_values(
        ["q_value", "combined_score"], ascending=[True, False], kind="stable", ignore_index=True
    )
    rows["adduct_id"] = _adduct_ids(rows, roles, plan)
    members = rows[rows["adduct_id"].notna()]
    rows["analyte"] = _analytes(members, runs).reindex(rows["adduct_id"].fillna(0), fill_value="").astype(str).array
    if "collision_energy" in rows:
        mixed = rows[rows["analyte"] != ""].groupby("analyte")["collision_energy"].nunique() > 1
        if mixed.any():
            warn(
                f"The heights of {listed(mixed.index[mixed])} come from different collision energies in different runs."
            )
    return rows


def _adduct_ids(candidates: pd.DataFrame, roles: RunRoles, plan: SearchPlan) -> pd.Series:
    """The best accepted candidate that is still free starts an adduct, and takes from every other run the free
    candidate that is nearest in time, accepted or not: a weak signal in a blank must not pass for none."""
    detection = plan.detection
    mz, rt = candidates["precursor_mz"].to_numpy(), np.nan_to_num(candidates["rt_min"].to_numpy())
    run, loss = (pd.factorize(candidates[name])[0] for name in ("run", "loss"))
    order, stream = np.argsort(mz, kind="stable"), ion_stream(candidates)
    first, stop = (np.searchsorted(mz[order], bound) for bound in detection.align_tolerance.bounds(mz))
    adduct, count = np.zeros(len(mz), np.int64), 0
    accepted = (candidates["q_value"] <= plan.settings.max_q_value) & ~candidates["run"].isin(roles.excluded)
    for seed in np.flatnonzero(accepted):
        if adduct[seed]:
            continue
        count += 1
        near = order[first[seed] : stop[seed]]
        near = near[(adduct[near] == 0) & (loss[near] == loss[seed]) & (stream[near] == stream[seed])]
        near = near[(abs(rt[near] - rt[seed]) <= detection.align_tolerance_min) & (run[near] != run[seed])]
        near = near[np.argsort(abs(rt[near] - rt[seed]), kind="stable")]
        adduct[near[np.unique(run[near], return_index=True)[1]]] = adduct[seed] = count
    return pd.Series(adduct, candidates.index, "Int64").mask(adduct == 0)


def _analytes(members: pd.DataFrame, runs: Sequence[str]) -> pd.Series:
    """By adduct_id, such as "435.178 -dR 4.3 min". The first run gives the numbers, so later ones change nothing."""
    order = np.lexsort([members["rt_min"], pd.Index(runs).get_indexer(pd.Index(members["run"]))])
    first = members.iloc[order].drop_duplicates("adduct_id")
    names = pd.Series(
        [
            f"{row.precursor_mz:.3f}{'-' * (row.polarity < 0)} -{row.loss}"
            + f" {row.rt_min:.1f} min" * bool(np.isfinite(row.rt_min))
            + f" {row.faims_cv:g} V" * bool(np.isfinite(row.faims_cv))
            for row in first.itertuples()
        ],
        first["adduct_id"],
        object,
    )
    twin = names.groupby(names.to_numpy()).cumcount()
    return names.where(twin == 0, names + " (" + (twin + 1).astype(str) + ")")


def adduct_matrix(
    candidates: pd.DataFrame, quantities: pd.DataFrame, runs: Sequence[str], roles: RunRoles
) -> pd.DataFrame:
    """A row for each adduct, described by its best candidate, with its product's height in each run."""
    members = candidates[candidates["adduct_id"].notna()]
    best = members.drop_duplicates("adduct_id").sort_values("adduct_id").set_index("analyte")
    matrix = best[[name for name in (*_DESCRIBED, "polarity") if name in best]].copy()
    # A standard is known by its analyte, which its best run, such as a blank, may lack.
    labelled = members[members["label"] != ""].drop_duplicates("analyte").set_index("analyte")
    matrix.loc[labelled.index, "label"], matrix.loc[labelled.index, "formula"] = labelled["label"], ""
    heights = wide_matrix(quantities, runs, analytes=matrix.index.tolist())
    samples, blanks = heights.drop(columns=[*roles.blanks, *roles.excluded]), heights[roles.blanks]
    fold = samples.max(axis=1).fillna(0) / blanks.max(axis=1)
    has_samples = not samples.columns.empty
    matrix.insert(6, "samples", samples.count(axis=1))
    matrix.insert(7, "blanks", blanks.count(axis=1))
    matrix.insert(8, "in_blank", (fold < MIN_FOLD) & has_samples)
    matrix.insert(9, "fold_over_blank", fold.where(fold.notna() & has_samples))
    matrix = matrix.join(heights.add_prefix("height_"))
    exposed = not set(runs) <= {*roles.references, *roles.excluded}
    members = members[~members["run"].isin(roles.excluded)]
    matrix["in_control"] = members.groupby("analyte")["in_control"].all().reindex(matrix.index).astype(bool) & exposed
    return matrix.assign(analyte=matrix.index).reset_index(drop=True).astype({"analyte": str})
