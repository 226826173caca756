"""One score for each candidate, the best candidate of each record, and error rates where there are decoys."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.settings import ProphetSettings
from mzwatch.analyses.srm.statistics.error_rates import ErrorRates, error_rates
from mzwatch.analyses.srm.statistics.weights import Weights, read_weights, score_key
from mzwatch.arrays import Bools, Floats, Ints
from mzwatch.errors import ConfigError, suggest
from mzwatch.results.model import Metric
from mzwatch.stats.discriminant import Training, best_rows, held_out_scores

LEAST_RECORDS = 10
ADVISED_DECOYS = 30
_FIRST_Q, _LATER_Q, _LAXEST_COUNT = 0.15, 0.02, 0.3


@dataclass(frozen=True)
class Candidates:
    """A row for each peak group. A record is one transition group in one run; they are numbered from 0."""

    scores: pd.DataFrame
    """The sub-scores, the main one first."""
    decoy: Bools
    record: Ints
    family: Ints
    """The transition group, whose records are never split between learning and testing."""
    eligible: Bools
    """Whether the row may be its record's best."""
    lacking: tuple[str, ...] = ()
    """Sub-scores that other data of this kind has. Saved weights may name them."""


@dataclass(frozen=True)
class Scoring:
    method: str
    """"learned", "saved weights" or "main score"."""
    weights: Weights
    d_score: Floats
    rank: Ints
    best: Ints
    """For each record, its best row."""
    rates: ErrorRates | None
    """Of the best rows that have a score."""
    warnings: list[str]

    def columns(self) -> dict[str, Floats]:
        """The statistics of each record."""
        score = self.d_score[self.best]
        columns = {"d_score": score}
        for name in ("q_value", "p_value", "counted_q_value"):
            columns[name] = np.full(len(score), np.nan)
            if self.rates:
                columns[name][~np.isnan(score)] = getattr(self.rates, name)
        return columns


def score_candidates(candidates: Candidates, settings: ProphetSettings, fallback: Floats | None = None) -> Scoring:
    """Apply saved weights, or else learn some, or else keep the main score, with `fallback` choosing the best rows."""
    scores, decoy, record = _without(candidates.scores, settings.ignore_scores), candidates.decoy, candidates.record
    method, weights = "main score", Weights({scores.columns[0]: 1.0})
    warnings: list[str] = []
    if settings.weights:
        method = "saved weights"
        weights, warnings = read_weights(settings.weights, list(candidates.scores), candidates.lacking)
    score = weights.apply(candidates.scores)
    if not settings.weights and _enough(decoy[_scored_best(score, candidates)]):
        if learned := _learn(scores, candidates, settings):
            method, (weights, score) = "learned", learned
        else:
            warnings.append(
                "Too few targets stand out from the decoys to learn weights, so the main score alone ranks them."
            )
    choice = score if fallback is None or method != "main score" else fallback
    order = np.lexsort((-np.nan_to_num(choice, nan=-np.inf), ~candidates.eligible, record))
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order)) - np.searchsorted(record[order], record[order]) + 1
    best = order[rank[order] == 1]
    scored = best[~np.isnan(score[best])]
    rates = None
    if _enough(decoy[scored]):
        null = score[scored][decoy[scored]]
        weights, score = weights.standardised(null), (score - null.mean()) / (null.std() or 1.0)
        rates = error_rates(score[scored], decoy[scored], settings.null_model)
    if len(scored) < len(best):
        warnings.append(f"{len(best) - len(scored)} records lack a sub-score in every row, and so have no score.")
    return Scoring(method, weights, score, rank, best, rates, warnings + _decoy_warnings(decoy[scored]))


def summary(scoring: Scoring, decoy: Bools, fdr: float) -> dict[str, Metric]:
    """Metrics, given which records are decoys. Those that need an FDR are None without one."""
    passing = scoring.columns()["q_value"] <= fdr
    return {
        "targets_at_fdr": int((passing & ~decoy).sum()) if scoring.rates else None,
        "decoys_at_fdr": int((passing & decoy).sum()) if scoring.rates else None,
        "target_records": int((~decoy).sum()),
        "decoy_records": int(decoy.sum()),
        "absent_targets_percent": 100 * scoring.rates.null_fraction if scoring.rates else None,
        "scored_by": scoring.method,
    }


def _without(scores: pd.DataFrame, ignored: tuple[str, ...]) -> pd.DataFrame:
    names = {score_key(name): name for name in scores}
    for name in ignored:
        if score_key(name) not in names:
            raise ConfigError(f"there is no score '{name}'", place="ignore_scores", remedy=suggest(name, scores))
    kept = scores.drop(columns=[names[score_key(name)] for name in ignored])
    if kept.columns.empty:
        raise ConfigError("it leaves no score", place="ignore_scores", remedy="Keep at least one.")
    return kept


def _enough(decoy: Bools) -> bool:
    return min(int(decoy.sum()), int((~decoy).sum())) >= LEAST_RECORDS


def _scored_best(score: Floats, candidates: Candidates) -> Ints:
    best = best_rows(score, candidates.record)
    return best[~np.isnan(score[best])]


def _learn(scores: pd.DataFrame, candidates: Candidates, settings: ProphetSettings) -> tuple[Weights, Floats] | None:
    """The mean weights, and held-out scores. Rows that took no part are scored by the mean weights."""
    scores = scores.loc[:, (scores.max() > scores.min()) | (scores.columns == scores.columns[0])]
    features = scores.to_numpy(float)
    used = candidates.eligible & ~np.isnan(features).any(axis=1)
    decoy, record = candidates.decoy[used], candidates.record[used]
    first = best_rows(features[used, 0], record)
    decoys = decoy[first]
    if not _enough(decoys):
        return None
    # As in mProphet, positives pass by Storey's q-value, which is the plain count's times the share of absent targets.
    absent = error_rates(features[used, 0][first], decoys, "decoys").null_fraction
    training = Training(
        first_fdr=min(_FIRST_Q / absent, _LAXEST_COUNT),
        fdr=min(_LATER_Q / absent, _LAXEST_COUNT),
        folds=5,
        repeats=settings.repeats,
        shrinkage=0.05,
        decoys_per_target=decoys.sum() / (~decoys).sum(),
    )
    rescoring = held_out_scores(
        features[used],
        decoy,
        features[used, 0],
        record=record,
        family=candidates.family[used],
        training=training,
        seed=settings.seed,
    )
    if rescoring is None:
        return None
    weights = Weights(dict(zip(scores, rescoring.weights.tolist(), strict=True)))
    plain = weights.apply(scores)[used]
    weights = weights.standardised(plain[best_rows(plain, record)][decoys])
    score = weights.apply(scores)
    score[used] = rescoring.score
    return weights, score


def _decoy_warnings(decoy: Bools) -> list[str]:
    decoys, targets = int(decoy.sum()), int((~decoy).sum())
    if not decoys:
        return ["No FDR was estimated, because no decoys were measured: q_value is empty."]
    if not _enough(decoy):
        return [
            f"No FDR was estimated, because that needs {LEAST_RECORDS} target and {LEAST_RECORDS} decoy records and "
            f"there are {targets} and {decoys}: q_value is empty."
        ]
    if decoys < ADVISED_DECOYS:
        return [f"The q-values rest on only {decoys} decoy records, so they are rough. About 100 are best."]
    return []
