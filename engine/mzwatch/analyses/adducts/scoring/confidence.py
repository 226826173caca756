"""From one run's pairs to its candidates and decoys: calibrate the mass error, score, and merge."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mzwatch.analyses.adducts.detection.pairs import (
    APART,
    KEPT,
    MASS_ERROR,
    PairSet,
    SearchedLosses,
    heavy_tail,
    same_ion,
)
from mzwatch.analyses.adducts.scoring.merging import merge_isotopes_and_duplicates
from mzwatch.arrays import Bools, Floats
from mzwatch.stats.laplace import fit_laplace_mixture

ION_COLUMNS = ["loss_mass", "polarity", "faims_cv", "precursor_mz", "rt_min", "product_height"]
"""What tells the same pair in another run."""
_SATURATED_PPM = 15.0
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

    def score(
        self, error_ppm: Floats, uncertainty_ppm: Floats | float = 0.0, saturation: Floats | float = 0.0
    ) -> Floats:
        """The log likelihood of a mass error. Up to half of it is spread wide for an ion that may be saturated."""
        usual, wide = (
            np.exp(heavy_tail(error_ppm - self.centre_ppm, scale)) * self.scale_ppm / scale
            for scale in (np.hypot(self.scale_ppm, uncertainty_ppm), np.hypot(self.scale_ppm, _SATURATED_PPM))
        )
        score: Floats = np.log(np.maximum(usual, saturation / 2 * wide))
        return score


@dataclass(frozen=True)
class ScoredPairs:
    rows: pd.DataFrame
    """The real losses' merged pairs, best first, with a score."""
    decoys: pd.DataFrame
    """The decoys that were kept, with ION_COLUMNS and their score."""
    decoys_per_target: float
    seen: pd.DataFrame
    """ION_COLUMNS of every pair, real or decoy, whose ions may belong together, however weak it is."""
    calibration: Calibration


def score_pairs(found: PairSet, half_window_ppm: float) -> ScoredPairs:
    real = len(found.search.losses)
    pairs = found.pairs.assign(loss_mass=found.search.masses[found.pairs["loss_id"]])
    pairs["saturation"] = pairs.get("saturation", 0.0)
    targets = _scored(pairs[pairs["loss_id"] < real], Calibration(scale_ppm=half_window_ppm))
    calibration = _calibrate(targets, half_window_ppm)
    rows = _scored(pairs, calibration)
    targets = rows[rows["loss_id"] < real].sort_values("score", ascending=False, kind="stable")
    if found.kind == "pairs":
        decoys, per_target = _sideband_decoys(targets, calibration)
        seen = pairs[pairs["verdict"] != APART]
    else:
        decoys, per_target = _loss_decoys(rows, found.search)
        seen = pairs[(pairs["verdict"] != APART) & ~_off_in_mass(pairs, calibration)]
    return ScoredPairs(targets, decoys[[*ION_COLUMNS, "score"]], per_target, seen[ION_COLUMNS], calibration)


def _off_in_mass(pairs: pd.DataFrame, calibration: Calibration) -> pd.Series:
    limit = np.maximum(calibration.limit_ppm, 6 * pairs["uncertainty_ppm"])
    return (abs(pairs["ppm_error"] - calibration.centre_ppm) > limit) & (pairs["saturation"] == 0)


def _scored(pairs: pd.DataFrame, calibration: Calibration) -> pd.DataFrame:
    mass = calibration.score(*(pairs[name].to_numpy() for name in ("ppm_error", "uncertainty_ppm", "saturation")))
    verdict = pairs["verdict"].mask((pairs["verdict"] == KEPT) & _off_in_mass(pairs, calibration), MASS_ERROR)
    return merge_isotopes_and_duplicates(pairs.assign(score=pairs["support"] + mass, verdict=verdict))


def _calibrate(targets: pd.DataFrame, half_window_ppm: float) -> Calibration:
    """Fit the mass errors of the pairs that score well on all else. An ion that elutes several times counts once."""
    good = targets[(targets["verdict"] == KEPT) & (targets["support"] >= _GOOD_SUPPORT)]
    error = good["ppm_error"].groupby(same_ion(good)).median().to_numpy()
    model = fit_laplace_mixture(error, half_window_ppm, prior_weight=3)
    if np.log(model.density(error) * 2 * half_window_ppm).sum() < _MIN_GAIN:
        return Calibration()
    return Calibration(model.centre, model.scale, fitted=True)


def _loss_decoys(rows: pd.DataFrame, search: SearchedLosses) -> tuple[pd.DataFrame, float]:
    """The decoy losses' pairs, and the number of decoy losses for each real one.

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
    return decoys[usable[loss]], float(usable[real:].sum() / real)


def _present(counts: np.ndarray, search: SearchedLosses) -> Bools:
    """Decoy losses with so many more good pairs than their fellows that the sample must really show them."""
    real = len(search.losses)
    usual = pd.Series(counts[real:]).groupby(search.parent[real:]).transform("quantile", 0.75).to_numpy()
    return np.append(np.zeros(real, bool), counts[real:] > 4 * usual + 5)


def _sideband_decoys(rows: pd.DataFrame, calibration: Calibration) -> tuple[pd.DataFrame, float]:
    """Decoys for a ready table, which holds no other losses: its pairs that fail on mass alone.

    Chance pairs crowd at the right mass too, as formulas coincide. The pairs that elute apart show by how much, and
    lend their mass errors to the decoys.
    """
    off = rows[rows["verdict"] == MASS_ERROR]
    apart = rows.loc[rows["verdict"] == APART, "ppm_error"].to_numpy()
    inside = apart[abs(apart - calibration.centre_ppm) <= calibration.limit_ppm]
    if min(len(off), len(inside), len(apart) - len(inside)) < _MIN_SIDEBAND:
        return off[:0], 0.0
    lent = np.random.default_rng(0).choice(np.sort(inside), _SIDEBAND_DRAWS * len(off))
    drawn = off.iloc[np.tile(np.arange(len(off)), _SIDEBAND_DRAWS)]
    decoys_per_target = _SIDEBAND_DRAWS * (len(apart) - len(inside)) / len(inside)
    return drawn.assign(score=drawn["support"].to_numpy() + calibration.score(lent)), decoys_per_target
