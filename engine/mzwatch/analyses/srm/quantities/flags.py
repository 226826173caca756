"""Transitions of the chosen peak groups that a person should look at."""

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.peaks.measures import SIGNAL_TO_NOISE
from mzwatch.analyses.srm.quantities.areas import PeakGroups
from mzwatch.analyses.srm.quantities.interference import Detail, flag_run
from mzwatch.analyses.srm.quantities.shapes import SHAPE_FLAGS, shape_flags, shape_measures

FLAGS = ("interference", "bad_shape", *SHAPE_FLAGS)


def flag_transitions(groups: PeakGroups, chosen: pd.DataFrame) -> pd.DataFrame:
    """A row for each transition, with `flagged`, `FLAGS` and the shape. `chosen` has the groups, by run."""
    measures = np.split(groups.measures, groups.offsets[1:-1])
    details = [Detail(record.members, own) for record, own in zip(groups.records, measures, strict=True)]
    by_run = chosen.groupby("run", sort=False).indices.values()
    found = [one for rows in by_run for one in flag_run([details[row] for row in rows])]
    interference, bad_shape = (np.concatenate(kind) for kind in zip(*found, strict=True))
    shapes = shape_measures(groups, groups.boundaries(chosen))
    strength, label = groups.measures[:, SIGNAL_TO_NOISE], 2 * groups.owner + groups.of_analyte
    flags = shape_flags(shapes.assign(signal_to_noise=strength), label).join(shapes)
    flags = flags.assign(interference=interference, bad_shape=bad_shape)
    return flags.assign(flagged=flags[list(FLAGS)].any(axis=1))
