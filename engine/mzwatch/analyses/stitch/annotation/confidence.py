"""Each peak's best match, and its q-value."""

from dataclasses import dataclass

import numpy as np

from mzwatch.analyses.stitch.annotation.candidates import DECOY_SETS, Candidates
from mzwatch.analyses.stitch.annotation.homologues import Molecules
from mzwatch.analyses.stitch.annotation.scoring import Terms, learn_weights, weighted
from mzwatch.arrays import Bools, Floats, Ints
from mzwatch.stats.qvalues import q_values

LEAST_SUPPORT = 0.3
"""An adduct that mimics another counts only where its molecule is seen, this surely, as a different one too."""


@dataclass(frozen=True)
class Ranking:
    """`best`, `score` and `q_value` have an entry for each peak that any target fits, by ascending m/z."""

    best: Ints
    """Rows of the candidates."""
    score: Floats
    q_value: Floats
    decoy_scores: Floats
    log_odds: Floats
    """Of every candidate; minus infinity where it is set aside."""


def rank(found: Candidates, molecules: Molecules, terms: Terms, *, learn: bool) -> Ranking:
    """A match's score is its log odds against all that else could explain its peak: rival targets, or none of them.

    Each decoy is put among its peak's targets by itself, and counts if it beats them all. It then stands exactly as
    a wrong target does that has come first, so decoys over sets estimate the wrong matches above any score.
    """
    adducts, series = molecules.support(weighted(terms))
    terms = terms | {"other adducts": (adducts.clip(max=2), 2), "series": (series, 0.6)}
    valid = _distinct_ions(found, weighted(terms), ~found.mimics | (adducts >= LEAST_SUPPORT))
    decoy, weights = found.decoy_set > 0, None
    if learn:
        weights = learn_weights(
            {name: (values[valid], weight) for name, (values, weight) in terms.items()}, decoy[valid]
        )
    log_odds = np.where(valid, weighted(terms, weights).clip(-30, 30), -np.inf)
    targets = np.flatnonzero(valid & ~decoy)
    targets = targets[np.lexsort((-log_odds[targets], found.peak[targets]))]
    peaks, first = np.unique(found.peak[targets], return_index=True)
    best, others, size = targets[first], np.delete(targets, first), found.peak.max(initial=0) + 1
    top = np.full(size, -np.inf)
    top[peaks] = log_odds[best]
    rest = np.log1p(np.bincount(found.peak[others], np.exp(log_odds[others]), size))
    winners = np.flatnonzero(decoy & (log_odds > top[found.peak]))
    score = log_odds[best] - rest[peaks]
    decoy_scores = log_odds[winners] - np.logaddexp(rest, top)[found.peak[winners]]
    is_decoy = np.arange(len(best) + len(decoy_scores)) >= len(best)
    q_value = q_values(np.concatenate([score, decoy_scores]), is_decoy, decoys_per_target=DECOY_SETS)
    return Ranking(best, score, q_value[: len(best)], decoy_scores, log_odds)


def _distinct_ions(found: Candidates, log_odds: Floats, allowed: Bools) -> Bools:
    """Of matches that give a peak the same ion, which no mass can tell apart: a mimic yields, and then the weaker."""
    rows = np.flatnonzero(allowed)
    ion = found.ion_key[rows] + found.peak[rows] * (DECOY_SETS + 1) + found.decoy_set[rows]
    order = np.lexsort((-log_odds[rows], found.mimics[rows], ion))
    kept = np.zeros(len(found), bool)
    kept[rows[order[np.unique(ion[order], return_index=True)[1]]]] = True
    return kept
