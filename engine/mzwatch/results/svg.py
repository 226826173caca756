"""A Plot as inline SVG. It costs about a millisecond, where matplotlib would take a tenth of a second."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from html import escape

import numpy as np

from mzwatch.arrays import Floats
from mzwatch.results import drawing
from mzwatch.results.formatting import printable
from mzwatch.results.model import Plot, Series

WIDTH, HEIGHT = 560, 290
_LEFT, _RIGHT, _TOP, _BOTTOM = 66, 16, 10, 42
_INNER_WIDTH, _INNER_HEIGHT = WIDTH - _LEFT - _RIGHT, HEIGHT - _TOP - _BOTTOM
_MOST_POINTS = 2500
_DENSITY_CELL = 3


@dataclass(frozen=True)
class Drawn:
    title: str
    svg: str
    """Markup, in which all text is escaped."""
    legend: list[tuple[str, str]]
    """Names and colours."""


def draw(plot: Plot) -> Drawn:
    plot = replace(plot, series=[drawing.finite(series) for series in plot.series])
    view = drawing.fit_view(plot)
    colours = drawing.colours(plot, drawing.PALETTE, drawing.MUTED)
    layers = sorted(zip(plot.series, colours, strict=True), key=lambda pair: drawing.depth(pair[0]))
    marks = "".join(_series(series, colour, view) for series, colour in layers)
    marks += "".join(_labels(plot, colours, view))
    svg = (
        f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{_text(plot.title)}">{"".join(_axes(plot, view))}'
        f'<svg x="{_LEFT}" y="{_TOP}" width="{_INNER_WIDTH}" height="{_INNER_HEIGHT}">{marks}</svg></svg>'
    )
    legend = {series.name: colour for series, colour in zip(plot.series, colours, strict=True) if len(series.x)}
    return Drawn(printable(plot.title), svg, [(printable(name), colour) for name, colour in legend.items() if name])


def _text(text: str) -> str:
    return escape(printable(text))


def _across(x: Floats, view: drawing.View) -> list[float]:
    pixels: list[float] = ((x - view.x[0]) * (_INNER_WIDTH / (view.x[1] - view.x[0]))).round(1).tolist()
    return pixels


def _down(y: Floats, view: drawing.View) -> list[float]:
    pixels: list[float] = ((view.y[1] - y) * (_INNER_HEIGHT / (view.y[1] - view.y[0]))).round(1).tolist()
    return pixels


def _axes(plot: Plot, view: drawing.View) -> Iterator[str]:
    floor = _TOP + _INNER_HEIGHT
    for value, label in drawing.ticks(view.x, 7):
        x = _LEFT + _across(np.array([value]), view)[0]
        yield f'<path class="axis" d="M{x:.1f} {floor}v4"/><text x="{x:.1f}" y="{floor + 17}">{label}</text>'
    for value, label in drawing.ticks(view.y, 6):
        y = _TOP + _down(np.array([value]), view)[0]
        yield f'<path class="grid" d="M{_LEFT} {y:.1f}h{_INNER_WIDTH}"/>'
        yield f'<text class="y" x="{_LEFT - 6}" y="{y + 4:.1f}">{label}</text>'
    yield f'<path class="axis" d="M{_LEFT} {_TOP}V{floor}h{_INNER_WIDTH}"/>'
    yield f'<text x="{_LEFT + _INNER_WIDTH / 2}" y="{HEIGHT - 6}">{_text(plot.x_label)}</text>'
    yield f'<text transform="translate(12 {_TOP + _INNER_HEIGHT / 2})rotate(-90)">{_text(plot.y_label)}</text>'


def _series(series: Series, colour: str, view: drawing.View) -> str:
    width = drawing.bar_width(series) * _INNER_WIDTH / (view.x[1] - view.x[0]) if series.kind == "bars" else 0
    series = drawing.reduce(series, view.x, _INNER_WIDTH)
    if series.kind == "points" and len(series.x) > _MOST_POINTS:
        return _density(series, colour, view)
    points = list(zip(_across(series.x, view), _down(series.y, view), strict=True))
    ground = _down(np.zeros(1), view)[0]
    style = 'stroke-dasharray="5 4"'
    if series.kind == "line":
        path, style = "M" + "L".join(f"{x} {y}" for x, y in points), 'stroke-width="1.5" stroke-linejoin="round"'
    elif series.kind == "points":
        path, style = "".join(f"M{x} {y}h0" for x, y in points), _dots(5 if len(points) < 200 else 3, 0.75)
    elif series.kind == "marks":
        path = "".join(f"M{x} 0v{_INNER_HEIGHT}" for x, _ in points)
    elif series.kind == "levels":
        path = "".join(f"M0 {y}h{_INNER_WIDTH}" for _, y in points)
    else:
        path = "".join(f"M{x} {ground}V{y}" for x, y in points if y != ground)
        style = f'stroke-width="{max(width * 0.92, 1.2):.1f}" opacity="{0.7 if width else 1}"'
    return f'<path fill="none" stroke="{colour}" {style} d="{path}"/>' if points else ""


def _dots(size: float, opacity: float, cap: str = "round") -> str:
    return f'stroke-width="{size}" stroke-linecap="{cap}" opacity="{opacity:.2f}"'


def _density(series: Series, colour: str, view: drawing.View) -> str:
    counts = drawing.density(series, view, _INNER_WIDTH // _DENSITY_CELL, _INNER_HEIGHT // _DENSITY_CELL)
    shades, paths = drawing.shades(counts, 4), []
    cell_width, cell_height = _INNER_WIDTH / counts.shape[0], _INNER_HEIGHT / counts.shape[1]
    for shade in range(1, 5):
        cells = ((np.argwhere(shades == shade) + 0.5) * (cell_width, -cell_height) + (0, _INNER_HEIGHT)).round(1)
        path = "".join(f"M{x} {y}h0" for x, y in cells.tolist())
        paths.append(f'<path stroke="{colour}" {_dots(_DENSITY_CELL, 0.15 + shade * 0.21, "square")} d="{path}"/>')
    return "".join(paths)


def _labels(plot: Plot, colours: list[str], view: drawing.View) -> Iterator[str]:
    for at, x, y, label in drawing.place_labels(plot, view, _INNER_WIDTH // 6, _INNER_HEIGHT // 11):
        left, top = _across(np.array([x]), view)[0], _down(np.array([y]), view)[0]
        left = min(max(left, 3 * len(label)), _INNER_WIDTH - 3 * len(label))
        place = f'x="{left}" y="{max(top - 4, 9):.1f}"'
        yield f'<text class="note" {place} style="fill:{colours[at]}">{_text(label)}</text>'
