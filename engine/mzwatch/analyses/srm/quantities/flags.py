"""Transitions of the chosen peak groups that a person should look at."""

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.peaks.measures import SIGNAL_TO_NOISE
from mzwatch.analyses.srm.peaks.subscores import CLEAR
from mzwatch.analyses.srm.quantities.areas import PeakGroups
from mzwatch.analyses.srm.quantities.interference import Detail, flag_run
from mzwatch.analyses.srm.quantities.shapes import SHAPE_FLAGS, shape_flags, shape_measures

FLAGS = ("interference", "bad_shape", *SHAPE_FLAGS)


def flag_transitions(groups: PeakGroups, chosen: pd.DataFrame) -> pd.DataFrame:
    """A row for each transition, with `flagged`, `FLAGS` and the shape. `chosen` has the groups, by run."""
    interference, bad_shape = np.zeros((2, len(groups.owner)), bool)
    listed = groups.of_analyte | ~chosen.decoy.to_numpy()[groups.owner]
    comparable = np.bincount(groups.owner, listed & (groups.measures[:, SIGNAL_TO_NOISE] >= CLEAR)) >= 2
    for rows in chosen.groupby("run", sort=False).indices.values():
        spans = {row: slice(*groups.offsets[row : row + 2]) for row in rows[comparable[rows]].tolist()}
        details = [Detail(groups.records[row].members, groups.measures[span]) for row, span in spans.items()]
        for span, found in zip(spans.values(), flag_run(details), strict=True):
            interference[span], bad_shape[span] = found
    shapes = shape_measures(groups, groups.boundaries(chosen))
    strength, label = groups.measures[:, SIGNAL_TO_NOISE], 2 * groups.owner + groups.of_analyte
    flags = shape_flags(shapes.assign(signal_to_noise=strength), label).join(shapes)
    flags = flags.assign(interference=interference, bad_shape=bad_shape)
    return flags.assign(flagged=flags[list(FLAGS)].any(axis=1))
