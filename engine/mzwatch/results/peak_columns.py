"""Where a table keeps the chromatographic peaks that a person may correct."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PeakColumns:
    """Columns of a table with one peak for each run and analyte, whose evidence is the peak's traces over minutes."""

    start: str
    end: str
    apex: str
    area: str
    shift: str = ""
    """Minutes to add to the row's times to align them with the other runs'."""
    candidates: str = ""
    """A table of the other peaks that could be meant, with `run`, the analyte's column and the four columns above."""
