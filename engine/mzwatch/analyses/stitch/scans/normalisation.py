"""Normalise a segment's scans for the varying strength of the spray."""

import numpy as np

from mzwatch.analyses.stitch.peaks.groups import Signals
from mzwatch.arrays import Floats, Ints

LEAST_PEAKS = 10
BURST = 1.2
"""A scan that is this much stronger than the median scan is a burst, and no reference for the others."""


def spray_factors(signals: Signals, offsets: Ints, *, in_plug: bool) -> Floats:
    """For each kept scan, the factor that brings it to the level of the strongest steady scan.

    A scan's level is the median of its intensities, each relative to that peak's geometric mean, over the peaks that
    all scans have. The reference is the strongest scan because a faltering spray loses signal: the mean level falls
    with the spray's unsteadiness, and so differs more between replicates. With too few such peaks all factors are 1.
    In a plug the reference is the mean level, which depends least on where the scans fall and on the solvent's share.
    """
    members = offsets[:-1][np.diff(offsets) == signals.scans, None] + np.arange(signals.scans)
    logs = np.full(members.shape, np.nan)
    logs[np.arange(len(members))[:, None], signals.scan[members]] = np.log(signals.intensity[members])
    logs = logs[~np.isnan(logs).any(axis=1)]
    if len(logs) < LEAST_PEAKS:
        return np.ones(signals.scans)
    level = np.exp(np.median(logs - logs.mean(axis=1, keepdims=True), axis=0))
    reference = level.mean() if in_plug else level[level <= BURST * np.median(level)].max()
    return np.asarray(reference / level)
