"""Target-decoy q-values."""

import numpy as np

from mzwatch.arrays import Bools, Floats


def q_values(score: Floats, decoy: Bools, *, decoys_per_target: float = 1.0) -> Floats:
    """For each row, the least FDR at its score or any laxer cutoff. Higher scores are better.

    FDR = (decoys + 1) / decoys_per_target / targets, capped at 1, where `decoys_per_target` is how many decoys pass by
    chance for each false target. Tied scores pass together and share one value. A NaN score gets a NaN q-value.
    """
    q = np.full(len(score), np.nan)
    scored = np.flatnonzero(~np.isnan(score))
    order = scored[np.argsort(-score[scored], kind="stable")]
    decoys = np.cumsum(decoy[order])
    targets = np.arange(1, len(order) + 1) - decoys
    fdr = np.where(targets > 0, (decoys + 1) / decoys_per_target / np.maximum(targets, 1), 1.0)
    last_of_tie = np.searchsorted(-score[order], -score[order], side="right") - 1
    q[order] = np.minimum(np.minimum.accumulate(fdr[last_of_tie][::-1])[::-1], 1.0)
    return q
