"""From pairs to candidates: calibrate the mass error, score, fold, and count decoys for q-values."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mzwatch.analyses.adducts.detection.pairs import APART, KEPT, MASS_ERROR, PairSet, SearchedLosses, heavy_tail
from mzwatch.analyses.adducts.scoring.merging import merge_isotopes_and_duplicates
from mzwatch.arrays import Bools, Floats
from mzwatch.stats.laplace import fit_laplace_mixture
from mzwatch.stats.qvalues import q_values

_MIN_GAIN = 6.0
"""The log likelihood by which a fit must beat flat errors. Less is what a few chance pairs reach."""
_GOOD_SUPPORT = 4.0
_MIN_SIDEBAND = 30
_SIDEBAND_DRAWS = 10


@dataclass(frozen=True)
class Calibration:
    """Where the mass errors of true pairs lie. The defaults serve a run that has too few to tell."""

    centre_ppm: float = 0.0
    scale_ppm: float = 3.0
    fitted: bool = False

    @property
    def limit_ppm(self) -> float:
        return max(10.0, 6 * self.scale_ppm)

    def score(self, error_ppm: Floats, uncertainty_ppm: Floats | float = 0.0) -> Floats:
        scale = np.hypot(self.scale_ppm, uncertainty_ppm)
        score: Floats = heavy_tail(error_ppm - self.centre_ppm, scale) - np.log(scale / self.scale_ppm)
        return score


@dataclass(frozen=True)
class ScoredPairs:
    rows: pd.DataFrame
    """The real losses' folded pairs, best first, with a score and, where they are kept, a q-value."""
    decoy_scores: Floats
    decoys_per_target: float
    calibration: Calibration


def score_pairs(found: PairSet, half_window_ppm: float) -> ScoredPairs:
    real = len(found.search.losses)
    targets = _scored(found.pairs[found.pairs["loss_id"] < real], Calibration(scale_ppm=half_window_ppm))
    calibration = _calibrate(targets, half_window_ppm)
    rows = _scored(found.pairs, calibration)
    targets = rows[rows["loss_id"] < real].sort_values("score", ascending=False, kind="stable")
    kept = targets[targets["verdict"] == KEPT]
    if found.kind == "pairs":
        decoys, per_target = _sideband_decoys(targets, calibration)
    else:
        decoys, per_target = _loss_decoys(rows, found.search)
    q = np.full(len(kept), np.nan)
    if per_target:
        scores = np.append(kept["score"], decoys)
        q = q_values(scores, np.arange(len(scores)) >= len(kept), decoys_per_target=per_target)[: len(kept)]
    return ScoredPairs(targets.assign(q_value=pd.Series(q, kept.index)), decoys, per_target, calibration)


def _scored(pairs: pd.DataFrame, calibration: Calibration) -> pd.DataFrame:
    error, uncertainty, verdict = (pairs[name].to_numpy() for name in ("ppm_error", "uncertainty_ppm", "verdict"))
    stray = (verdict == KEPT) & (
        abs(error - calibration.centre_ppm) > np.maximum(calibration.limit_ppm, 6 * uncertainty)
    )
    return merge_isotopes_and_duplicates(
        pairs.assign(
            score=pairs["support"] + calibration.score(error, uncertainty), verdict=np.where(stray, MASS_ERROR, verdict)
        )
    )


def _calibrate(targets: pd.DataFrame, half_window_ppm: float) -> Calibration:
    """Fit the pairs that convince on all but their mass."""
    error = targets.loc[(targets["verdict"] == KEPT) & (targets["support"] >= _GOOD_SUPPORT), "ppm_error"].to_numpy()
    model = fit_laplace_mixture(error, half_window_ppm, prior_weight=3)
    if np.log(model.density(error) * 2 * half_window_ppm).sum() < _MIN_GAIN:
        return Calibration()
    return Calibration(model.centre, model.scale, fitted=True)


def _loss_decoys(rows: pd.DataFrame, search: SearchedLosses) -> tuple[Floats, float]:
    """The scores of the decoy losses' pairs, and the number of decoy losses for each real one.

    A decoy that shares a feature with a real loss's pair is left out: it is likely that adduct's further fragment.
    """
    real = len(search.losses)
    kept = rows[rows["verdict"] == KEPT]
    targets, decoys = kept[kept["loss_id"] < real], kept[kept["loss_id"] >= real]
    decoys = decoys[
        ~decoys["precursor_id"].isin(targets["precursor_id"]) & ~decoys["product_id"].isin(targets["product_id"])
    ]
    loss = decoys["loss_id"].to_numpy()
    usable = ~_present(np.bincount(loss[decoys["score"] >= _GOOD_SUPPORT], minlength=len(search.masses)), search)
    return decoys["score"].to_numpy()[usable[loss]], float(usable[real:].sum() / real)


def _present(counts: np.ndarray, search: SearchedLosses) -> Bools:
    """Decoy losses with so many more good pairs than their fellows that the sample must really show them."""
    real = len(search.losses)
    usual = pd.Series(counts[real:]).groupby(search.parent[real:]).transform("quantile", 0.75).to_numpy()
    return np.append(np.zeros(real, bool), counts[real:] > 4 * usual + 5)


def _sideband_decoys(rows: pd.DataFrame, calibration: Calibration) -> tuple[Floats, float]:
    """Decoys for a ready table, which holds no other losses: its pairs that fail on mass alone.

    Chance pairs crowd at the right mass too, as formulas coincide. The pairs that elute apart show by how much, and
    lend their mass errors to the decoys.
    """
    support = rows.loc[rows["verdict"] == MASS_ERROR, "support"].to_numpy()
    apart = rows.loc[rows["verdict"] == APART, "ppm_error"].to_numpy()
    inside = apart[abs(apart - calibration.centre_ppm) <= calibration.limit_ppm]
    if min(len(support), len(inside), len(apart) - len(inside)) < _MIN_SIDEBAND:
        return np.zeros(0), 0.0
    lent = np.random.default_rng(0).choice(np.sort(inside), _SIDEBAND_DRAWS * len(support))
    scores = np.tile(support, _SIDEBAND_DRAWS) + calibration.score(lent)
    return scores, _SIDEBAND_DRAWS * (len(apart) - len(inside)) / len(inside)
