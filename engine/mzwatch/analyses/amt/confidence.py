"""Our own score of a match, and its q-value from the decoys."""

import numpy as np

from mzwatch.analyses.amt.features import Features
from mzwatch.analyses.amt.pool import Candidates, Pool, mass_window, net_crowding
from mzwatch.analyses.amt.tags import Tags
from mzwatch.arrays import Bools, Floats
from mzwatch.stats.mixtures import PeakMixture, Sample, standardised
from mzwatch.stats.qvalues import q_values

_MOST_FITTED = 150_000
_ROUNDS = 40


def score_candidates(pairs: Candidates, features: Features, tags: Tags, pool: Pool, halves: Floats) -> Floats:
    """The log odds that a pair is right, against its being chance or another tag's being right for that feature.

    The model learns from the shape of the errors alone, which pairs tend to lie in the peak and how wide it is for
    them. It is never told which are decoys.
    """
    covariates = _covariates(pairs, features, tags, pool)
    sample = Sample(pairs.errors, covariates, net_crowding(pairs, pool, halves[1]))
    mixture = PeakMixture.start(halves, halves / 8, 0.1, covariates.shape[1])
    mixture = mixture.fit(sample.every(len(covariates) // _MOST_FITTED + 1), _ROUNDS)
    log_odds = (mixture.log_odds(sample) + np.log(pool.copies + 1)).clip(max=30)
    # A decoy has the feature's real tags as rivals, just as a wrong real tag has.
    own = np.where(pool.copy[pairs.entry] == 0, np.exp(log_odds), 0)
    return np.asarray(log_odds - np.log1p((np.bincount(pairs.feature, own)[pairs.feature] - own).clip(0)))


def _covariates(pairs: Candidates, features: Features, tags: Tags, pool: Pool) -> Floats:
    first, stop = mass_window(features["mono_mass"], pool, 60)
    by_feature = [
        np.log(features["mono_mass"]),
        np.log1p(features["abundance"].clip(0)),
        np.log1p(features["points"].clip(0)),
        features["fit"],
        np.log1p(stop - first),
    ]
    probability = tags["probability"].clip(0.01, 0.99)
    by_tag = [
        np.log(tags["observations"].clip(1)),
        np.log(probability / (1 - probability)),
        tags["discriminant"],
        tags["net"],
        (tags["net"] - np.median(tags["net"])) ** 2,
    ]
    values = [one[pairs.feature] for one in by_feature] + [one[pool.row[pairs.entry]] for one in by_tag]
    return standardised(len(pairs.feature), values)


def tag_q_values(score: Floats, allowed: Bools, pairs: Candidates, tags: Tags, pool: Pool) -> Floats:
    """For each pair, the least FDR among unique tags of any cutoff that lets it pass; 1 where it is not `allowed`.

    A tag stands for its best pair. A tag that is truly there is not false, whatever chance adds, so a decoy counts only
    where it beats its own tag. It then counts again at that tag's score, for the mirror case in which a false tag beats
    its decoy (Navarro and Vazquez's refined estimate).
    """
    best = np.full((len(tags.frame), pool.copies + 1), -np.inf)
    tag = tags.frame["tag"].to_numpy()[pool.row[pairs.entry]]
    np.maximum.at(best, (tag[allowed], pool.copy[pairs.entry][allowed]), score[allowed])
    targets, decoys = best[:, :1], best[:, 1:]
    wins = decoys > targets
    scores = np.concatenate([targets[:, 0], decoys[wins], np.broadcast_to(targets, decoys.shape)[wins]])
    found = np.flatnonzero(np.isfinite(scores))
    found = found[np.argsort(scores[found], kind="stable")]
    q = q_values(scores[found], found >= len(best), decoys_per_target=pool.copies)
    at_or_below = np.searchsorted(scores[found], score, side="right")
    return np.where(allowed, np.concatenate([[1.0], q])[at_or_below], 1.0)
