"""The score of a match in mass and time, and its q-value from the decoys."""

import numpy as np

from mzwatch.arrays import Bools, Floats, Ints
from mzwatch.quant.matching.candidates import Candidates, TargetDecoyDatabase, net_crowding
from mzwatch.stats.mixtures import PeakMixture, Sample
from mzwatch.stats.qvalues import q_values

_MOST_FITTED = 150_000
_ROUNDS = 40


def score_candidates(
    pairs: Candidates, covariates: Floats, database: TargetDecoyDatabase, tolerances: Floats
) -> Floats:
    """The log odds that a pair is right, against its being chance or another tag's being right for that feature.

    The model learns from the shape of the errors alone, which pairs tend to lie in the peak and how wide it is for
    them. It is never told which are decoys.
    """
    sample = Sample(pairs.errors, covariates, net_crowding(pairs, database, tolerances[1]))
    mixture = PeakMixture.start(tolerances, tolerances / 8, 0.1, covariates.shape[1])
    mixture = mixture.fit(sample.every(len(covariates) // _MOST_FITTED + 1), _ROUNDS)
    log_odds = (mixture.log_odds(sample) + np.log(database.copies + 1)).clip(max=30)
    # A decoy has the feature's real tags as rivals, just as a wrong real tag has.
    own = np.where(database.copy[pairs.entry] == 0, np.exp(log_odds), 0)
    return np.asarray(log_odds - np.log1p((np.bincount(pairs.feature, own)[pairs.feature] - own).clip(0)))


def tag_q_values(
    score: Floats, allowed: Bools, pairs: Candidates, tag_of_row: Ints, database: TargetDecoyDatabase
) -> Floats:
    """For each pair, the least FDR among unique tags of any cutoff that lets it pass; 1 where it is not `allowed`.

    A tag stands for its best pair. A tag that is truly there is not false, whatever chance adds, so a decoy counts only
    where it beats its own tag. It then counts again at that tag's score, for the mirror case in which a false tag beats
    its decoy (Navarro and Vazquez's refined estimate).
    """
    best = np.full((len(tag_of_row), database.copies + 1), -np.inf)
    tag = tag_of_row[database.row[pairs.entry]]
    np.maximum.at(best, (tag[allowed], database.copy[pairs.entry][allowed]), score[allowed])
    targets, decoys = best[:, :1], best[:, 1:]
    wins = decoys > targets
    scores = np.concatenate([targets[:, 0], decoys[wins], np.broadcast_to(targets, decoys.shape)[wins]])
    found = np.flatnonzero(np.isfinite(scores))
    found = found[np.argsort(scores[found], kind="stable")]
    q = q_values(scores[found], found >= len(best), decoys_per_target=database.copies)
    at_or_below = np.searchsorted(scores[found], score, side="right")
    return np.where(allowed, np.concatenate([[1.0], q])[at_or_below], 1.0)
