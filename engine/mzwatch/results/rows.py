"""What a table's row shows, the same in the terminal UI and in the report."""

import math
import re
from collections.abc import Callable
from dataclasses import replace

from mzwatch.results.formatting import format_value
from mzwatch.results.model import Plot, Series, Table, Zoom


def row_plot(table: Table, row: int, plot_named: Callable[[str], Plot]) -> Plot | None:
    """The evidence for the row at this position of the frame, or None."""
    frame, evidence = table.frame, table.evidence

    def cell(column: str) -> str:
        return format_value(column, frame[column].iat[row])

    if isinstance(evidence, Zoom):
        whole, centre = plot_named(evidence.plot), float(frame[evidence.column].iat[row])
        if math.isnan(centre):
            return None
        own = str(frame[evidence.series_column].iat[row]) if evidence.series_column else None
        series = [one for one in whole.series if own in (None, one.name)]
        mark = Series.rules(cell(evidence.column), "marks", [centre])
        span = (centre - evidence.half_width, centre + evidence.half_width)
        return replace(whole, title=f"Around {cell(evidence.column)}", series=[*series, mark], x_range=span)
    plot = evidence.plot(row) if evidence else None
    if plot is None:
        return None
    title = re.sub(r"\{([^{}:]+)(:[^{}]*)?\}", lambda name: cell(name[1]) if name[1] in frame else name[0], plot.title)
    return replace(plot, title=title, x_range=_around_peak(table, row))


def _around_peak(table: Table, row: int) -> tuple[float, float] | None:
    """A trace may last the whole run, so a chromatographic peak is first shown with twice its width to each side."""
    if table.peaks is None:
        return None
    start, end = (float(table.frame[column].iat[row]) for column in (table.peaks.start, table.peaks.end))
    return (start - 2 * (end - start), end + 2 * (end - start)) if end > start else None
