"""report.html: one file that needs nothing beside it, no script and no network."""

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

import jinja2
import numpy as np

from mzwatch.arrays import Ints
from mzwatch.results.filters import matching_rows
from mzwatch.results.formatting import format_value, printable
from mzwatch.results.model import Result, Table
from mzwatch.results.rows import row_plot
from mzwatch.results.svg import Drawn, draw

_ROWS = 100
_COLUMNS = 40
_EVIDENCE_ROWS = 12


@dataclass(frozen=True)
class _Excerpt:
    name: str
    table: Table
    accepted: int
    columns: list[tuple[str, bool]]
    """Each name, and whether it holds numbers."""
    rows: list[tuple[str, ...]]
    evidence: list[Drawn]


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["printable"] = lambda value: printable(str(value))
    return environment.from_string(files("mzwatch.results").joinpath("report.html.j2").read_text(encoding="utf-8"))


def write_report(result: Result, path: Path) -> None:
    assert result.provenance
    page = _template().render(
        about=result.provenance,
        runs=list(dict.fromkeys(source["run"] for source in result.provenance.inputs)),
        metrics={name: format_value(name, value) for name, value in result.metrics.items()},
        warnings=result.warnings,
        plots=[draw(plot) for plot in result.plots.values()],
        tables=[_excerpt(result, name, table) for name, table in result.tables.items()],
        files=list(result.files),
    )
    path.write_text(page, encoding="utf-8", errors="replace")


def _excerpt(result: Result, name: str, table: Table) -> _Excerpt:
    """The first accepted rows; or, where there are none, the first rows."""
    frame = table.frame
    accepted = np.flatnonzero(matching_rows(frame, table.accepted))
    shown = (accepted if len(accepted) else np.arange(len(frame)))[:_ROWS]
    part = frame.iloc[shown, :_COLUMNS]
    cells = [[format_value(str(column), value) for value in values.tolist()] for column, values in part.items()]
    plots = (row_plot(table, row, result.plots.__getitem__) for row in _top_rows(table, accepted, shown))
    columns = [(str(column), dtype.kind in "biuf") for column, dtype in part.dtypes.items()]
    return _Excerpt(name, table, len(accepted), columns, list(zip(*cells, strict=True)), [draw(p) for p in plots if p])


def _top_rows(table: Table, accepted: Ints, shown: Ints) -> list[int]:
    """The rows whose evidence is drawn: the surest, or else the most intense, or else the first."""
    rows = accepted if len(accepted) else shown
    for column, sign in (("q_value", 1), ("intensity", -1), ("abundance", -1)):
        if column in table.frame and table.frame[column].dtype.kind == "f":
            rows = rows[np.argsort(sign * table.frame[column].to_numpy(float)[rows], kind="stable")]
            break
    return [int(row) for row in rows[: _EVIDENCE_ROWS if table.evidence else 0]]
