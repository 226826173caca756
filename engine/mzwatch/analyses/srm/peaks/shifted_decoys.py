"""Decoys made of the run itself: what a record's own traces score where its analyte is known not to be."""

from collections.abc import Iterator

import numpy as np

from mzwatch.analyses.srm.peaks.grids import Grid
from mzwatch.arrays import Floats

_WANTED, _MOST_EACH = 1000, 8
_LEAST_WIDTHS = 4


def decoys_each(records: int) -> int:
    """How many to make of each record. More than a few would only repeat the same stretch."""
    return min(-(-_WANTED // records), _MOST_EACH)


def shifted_grids(grid: Grid, cuts_min: Floats, count: int) -> Iterator[Grid]:
    """Copies in which the analyte's traces lack the stretches `cuts_min` (rows of start and end), and are turned round.

    All transitions move by the same offset, so that a matrix compound still co-elutes with itself, and the reference
    and the expected time stay. The cuts must follow from where the analyte would be, never from whether a peak is
    there: taking out each record's best peak would leave the decoys weaker than absent targets are.
    """
    time = grid.time_min
    kept = np.flatnonzero(~((cuts_min[:, :1] <= time) & (time <= cuts_min[:, 1:])).any(axis=0))
    if len(kept) < _LEAST_WIDTHS * grid.width:
        return
    count = min(count, int(len(kept) / grid.width))
    place = int(np.searchsorted(time, cuts_min[0].mean()))
    first = min(max(place - len(kept) // 2, 0), len(time) - len(kept))
    for turn in range(count):
        yield grid.reordered(first, np.roll(kept, place - first - int((turn + 0.5) * len(kept) / count)))
