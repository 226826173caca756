"""Plots as a PDF, drawn by matplotlib."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mzwatch.results.drawing import MUTED, PALETTE, bar_width, colours
from mzwatch.results.model import Plot, Series

_ROWS, _COLUMNS = 3, 2


def write_pdf(plots: Sequence[Plot], path: Path) -> None:
    """Six plots to an A4 page."""
    import matplotlib
    from matplotlib.backends.backend_pdf import PdfPages
    from matplotlib.figure import Figure

    style: Any = {"font.size": 7, "text.parse_math": False, "axes.spines.top": False, "axes.spines.right": False}
    with matplotlib.rc_context(style), PdfPages(path, metadata={"CreationDate": None}) as pdf:  # type: ignore[no-untyped-call,unused-ignore]
        for first in range(0, max(len(plots), 1), _ROWS * _COLUMNS):
            page = Figure(figsize=(8.27, 11.69))
            page.subplots_adjust(left=0.09, right=0.96, top=0.95, bottom=0.06, wspace=0.28, hspace=0.3)
            for position, plot in enumerate(plots[first : first + _ROWS * _COLUMNS], 1):
                _draw(page.add_subplot(_ROWS, _COLUMNS, position), plot)
            pdf.savefig(page)  # type: ignore[no-untyped-call,unused-ignore]


def _draw(axes: Any, plot: Plot) -> None:
    for series, colour in zip(plot.series, colours(plot, PALETTE, MUTED), strict=True):
        _draw_series(axes, series, colour)
    axes.set_title(plot.title, y=1.0)  # a fixed position spares a costly layout pass
    axes.set(xlabel=plot.x_label, ylabel=plot.y_label, xlim=plot.x_range)
    axes.locator_params(nbins=5)
    if len(plot.series) > 1:
        axes.legend(loc="upper right", frameon=False)


def _draw_series(axes: Any, series: Series, colour: str) -> None:
    style = {"color": colour, "label": series.name}
    if series.kind == "line":
        axes.plot(series.x, series.y, linewidth=1, **style)
    elif series.kind == "points":
        axes.plot(series.x, series.y, ".", markersize=2, rasterized=len(series.x) > 5000, **style)
    elif series.kind == "sticks":
        axes.vlines(series.x, 0, series.y, linewidth=0.6, **style)
    elif series.kind == "bars" and len(series.x):
        half = bar_width(series) / 2
        edges = [edge for x in series.x for edge in (x - half, x - half, x + half, x + half)]
        axes.fill(edges, [level for y in series.y for level in (0, y, y, 0)], alpha=0.55, linewidth=0, **style)
    else:
        rule = axes.axvline if series.kind == "marks" else axes.axhline
        for at, value in enumerate(series.x if series.kind == "marks" else series.y):
            rule(value, color=colour, linestyle="--", linewidth=0.8, label=None if at else series.name)
