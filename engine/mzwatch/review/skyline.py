"""Skyline's peak-boundaries file, which its report of that name writes and File > Import > Peak Boundaries reads."""

import math
from collections.abc import Iterable
from pathlib import Path

from mzwatch.readers.table import Column, read_table
from mzwatch.review.checks import check_boundaries, named_run
from mzwatch.review.decisions import Decision

TIMES = (Column("MinStartTime", blanks=True), Column("MaxEndTime", blanks=True))
_NAMES = ("ModifiedSequence", "MoleculeName", "Molecule")
_COLUMNS = (Column("FileName", "text"), Column("PeptideModifiedSequence", "text", _NAMES), *TIMES)


def read_boundaries(path: Path, analytes: Iterable[str]) -> list[Decision]:
    """A row without times says that the peak is absent."""
    decisions = []
    for line, file, name, start, end in read_table(path, _COLUMNS, "peak-boundaries file").itertuples():
        absent = math.isnan(start) and math.isnan(end)
        decisions.append(Decision(named_run(file), name, "absent" if absent else "boundaries", start, end))
        check_boundaries(decisions[-1], path, line)
    return decisions
