"""A Result is data. The terminal UI and the HTML report draw any of them, and know no analysis by name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from mzwatch.arrays import Array

if TYPE_CHECKING:
    import pandas as pd

    from mzwatch.results.evidence import Evidence

Metric = int | float | str | None
SeriesKind = Literal["line", "points", "sticks", "bars", "marks", "levels"]


@dataclass(frozen=True)
class Series:
    """Points with a way to draw them.

    A line joins them in order; points are a scatter, drawn as density when many; sticks are a spectrum; bars are a
    histogram with x at the bins' centres; marks are vertical rules at x, and levels horizontal rules at y.
    """

    name: str
    x: Array
    y: Array
    kind: SeriesKind = "line"
    labels: Sequence[str] | None = None
    """Text beside each point, such as "y7"; "" for none."""
    muted: bool = False
    """Draw it in grey, behind the others: unmatched peaks, unmatched features."""

    @classmethod
    def rules(cls, name: str, kind: Literal["marks", "levels"], values: Sequence[float]) -> "Series":
        """Vertical marks, such as a peak's borders, or horizontal levels, such as a limit."""
        import numpy as np

        at = np.asarray(values, float)
        return cls(name, at, at, kind)


@dataclass(frozen=True)
class Plot:
    """Axis labels carry their unit: "time (min)"."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    x_range: tuple[float, float] | None = None
    """The part to show first."""


@dataclass(frozen=True)
class Zoom:
    """Evidence that is a part of one of the result's plots: `half_width` to each side of the row's `column`."""

    plot: str
    column: str
    half_width: float
    series_column: str = ""
    """If given, only the series that is named like the row's value in this column is drawn."""


@dataclass(frozen=True)
class Link:
    """From a summary's row to its members: the rows of `table` whose `member_column` equals the row's `column`."""

    table: str
    column: str
    member_column: str


@dataclass
class Table:
    """Written as ``<key>.tsv``. Boolean columns become 0/1, and missing values empty."""

    title: str
    frame: "pd.DataFrame"
    accepted: str = ""
    """The filter that it opens with, such as ``q_value <= 0.01 and decoy == 0``."""
    evidence: "Evidence | Zoom | None" = None
    link: Link | None = None


@dataclass(frozen=True)
class Provenance:
    analysis: str
    product_version: str
    created: str
    seconds: float
    inputs: list[dict[str, Any]]
    settings: dict[str, Any]
    settings_files: list[dict[str, Any]]


@dataclass
class Result:
    """Everything is shown in the order given, so the main metric, table and plot go first."""

    metrics: dict[str, Metric] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict)
    plots: dict[str, Plot] = field(default_factory=dict)
    files: dict[str, Callable[[Path], object]] = field(default_factory=dict)
    """Further files: a path inside the result folder, and the function that writes it when given the full path."""
    provenance: Provenance | None = None
    """Filled in by whoever runs the analysis."""
