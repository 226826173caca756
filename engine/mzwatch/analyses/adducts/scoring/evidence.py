"""q-values from all the evidence of an experiment. Every step treats a decoy exactly as it treats a target.

The least q-value that one run's scores allow is (matrix ions with the same loss) / (true adducts), and real samples
hold few adducts. So a pair that a control or blank has too is counted apart from the others, and replicates and the
table of known adducts add to the score.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mzwatch.analyses.adducts.annotation.known import is_known
from mzwatch.analyses.adducts.detection.pairs import ion_stream
from mzwatch.analyses.adducts.detection.parameters import Detection
from mzwatch.analyses.adducts.scoring.confidence import ION_COLUMNS, ScoredPairs
from mzwatch.analyses.adducts.scoring.roles import RunRoles
from mzwatch.arrays import Floats, expand
from mzwatch.stats.qvalues import q_values
from mzwatch.stats.robust import robust_sd

MIN_FOLD = 3.0
_MOST_FOLD, _FOLD_SDS, _LEAST_SHARED = 30.0, 2.5, 10
_MOST_KNOWN_BONUS = 5.0
_UNREPLICATED = 2.0


@dataclass(frozen=True)
class Evidence:
    """What the experiment knows beyond one run's scores."""

    seen: Mapping[str, "SeenPairs"]
    roles: RunRoles
    known: pd.DataFrame | None
    identity_ppm: float


class SeenPairs:
    """One run's pairs, for looking up those of another."""

    def __init__(self, pairs: pd.DataFrame, detection: Detection) -> None:
        pairs = pairs.sort_values("precursor_mz", kind="stable")
        self._mz, self._height = pairs["precursor_mz"].to_numpy(), pairs["product_height"].to_numpy()
        self._kind, self._time, self._detection = _kinds(pairs), np.nan_to_num(pairs["rt_min"].to_numpy()), detection

    def heights(self, pairs: pd.DataFrame) -> Floats:
        """The product's height of each of `pairs` in this run; NaN where it has no such pair."""
        low, high = self._detection.align_tolerance.bounds(pairs["precursor_mz"].to_numpy())
        own, near = expand(np.searchsorted(self._mz, low), np.searchsorted(self._mz, high, "right"))
        apart_min = abs(np.nan_to_num(pairs["rt_min"].to_numpy())[own] - self._time[near])
        same = (_kinds(pairs)[own] == self._kind[near]) & (apart_min <= self._detection.align_tolerance_min)
        heights = np.full(len(pairs), np.nan)
        np.fmax.at(heights, own[same], self._height[near[same]])
        return heights


def _kinds(pairs: pd.DataFrame) -> np.ndarray:
    return np.asarray(np.rint(100 * pairs["loss_mass"].to_numpy()).astype(np.int64) << 14 | ion_stream(pairs))


def weigh_evidence(run: str, candidates: pd.DataFrame, scored: ScoredPairs, evidence: Evidence) -> pd.DataFrame:
    """For a run's candidates and then its decoys: decoy, combined_score, in_control, fold_over_control, q_value.

    With replicates, also in how many of them the pair is seen.
    """
    rows = pd.concat([candidates[[*ION_COLUMNS, "score"]], scored.decoys], ignore_index=True)
    rows["decoy"] = np.arange(len(rows)) >= len(candidates)
    score, level = rows["score"].to_numpy(float, copy=True), rows["product_height"]
    if evidence.known is not None:
        score += _known_bonus(rows, evidence.known, evidence.identity_ppm)
    if others := evidence.roles.replicates.get(run):
        heights = _heights(rows, others, evidence)
        rows["replicates"] = heights.count(axis=1)
        score -= _UNREPLICATED * (1 - rows["replicates"].to_numpy() / len(others))
        level = pd.concat([level, heights], axis=1).median(axis=1)
    is_reference = run in evidence.roles.references
    controls = _heights(rows, [] if is_reference else evidence.roles.references, evidence)
    rows["fold_over_control"] = fold = level / controls.max(axis=1)
    rows["in_control"] = is_reference | (fold < _least_fold(fold[rows["score"] > 0].dropna().to_numpy()))
    rows["combined_score"], rows["q_value"] = score, np.nan
    for _, part in rows.groupby("in_control") if scored.decoys_per_target else ():
        q = q_values(score[part.index], part["decoy"].to_numpy(), decoys_per_target=scored.decoys_per_target)
        rows.loc[part.index, "q_value"] = q
    return rows.drop(columns=[*ION_COLUMNS, "score"])


def _heights(rows: pd.DataFrame, runs: Sequence[str], evidence: Evidence) -> pd.DataFrame:
    return pd.DataFrame({run: evidence.seen[run].heights(rows) for run in runs}, rows.index, dtype=float)


def _known_bonus(rows: pd.DataFrame, known: pd.DataFrame, tolerance_ppm: float) -> Floats:
    """Minus the log of the chance that any pair's precursor is in the table."""
    listed = is_known(known, rows["precursor_mz"].to_numpy(), rows["polarity"].to_numpy(), tolerance_ppm)
    bonus: Floats = listed * min(np.log((len(rows) + 1) / (listed.sum() + 1)), _MOST_KNOWN_BONUS)
    return bonus


def _least_fold(folds: Floats) -> float:
    """How far above its controls a pair must be to be the sample's own: beyond the matrix's own variation."""
    if len(folds) < _LEAST_SHARED:
        return MIN_FOLD
    logs = np.log(folds)
    return float(np.clip(np.exp(np.median(logs) + _FOLD_SDS * robust_sd(logs)), MIN_FOLD, _MOST_FOLD))
