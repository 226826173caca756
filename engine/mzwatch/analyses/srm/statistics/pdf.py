"""Histograms and curves as a vector PDF. Written directly, since matplotlib would take longer than the statistics."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mzwatch.arrays import Floats
from mzwatch.results import drawing
from mzwatch.results.formatting import printable
from mzwatch.results.model import Plot, Series

_PAGE = (595, 842)
_ROWS, _COLUMNS = 3, 2
_WIDTH, _HEIGHT = 220, 190
_FONT_SIZE = 7
_CHARACTER_WIDTH = 0.54 * _FONT_SIZE
"""Helvetica's mean, which is near enough to centre a label."""


def write_pdf(plots: Sequence[Plot], path: Path) -> None:
    """Six plots to an A4 page. It draws lines, bars and marks."""
    per_page = _ROWS * _COLUMNS
    pages = [plots[first : first + per_page] for first in range(0, max(len(plots), 1), per_page)]
    kids = " ".join(f"{4 + 2 * at} 0 R" for at in range(len(pages)))
    objects = [
        b"<< /Type /Catalog /Pages 2 0 R >>",
        f"<< /Type /Pages /Kids [{kids}] /Count {len(pages)} >>".encode(),
        b"<< /Font << /F << /Type /Font /Subtype /Type1 /BaseFont /Helvetica /Encoding /WinAnsiEncoding >> >>"
        b" /ExtGState << /Pale << /ca 0.55 >> >> >>",
    ]
    for page in pages:
        content = zlib.compress("\n".join(line for at, plot in enumerate(page) for line in _panel(plot, at)).encode())
        box = f"/MediaBox [0 0 {_PAGE[0]} {_PAGE[1]}]"
        objects += [
            f"<< /Type /Page /Parent 2 0 R {box} /Resources 3 0 R /Contents {len(objects) + 2} 0 R >>".encode(),
            b"<< /Length %d /Filter /FlateDecode >>\nstream\n%b\nendstream" % (len(content), content),
        ]
    path.write_bytes(_document(objects))


def _document(objects: list[bytes]) -> bytes:
    body, index = b"%PDF-1.4\n%\xe2\xe3\xcf\xd3\n", b"0000000000 65535 f \n"
    for number, content in enumerate(objects, 1):
        index += b"%010d 00000 n \n" % len(body)
        body += b"%d 0 obj\n%b\nendobj\n" % (number, content)
    size = len(objects) + 1
    trailer = b"trailer\n<< /Size %d /Root 1 0 R >>\nstartxref\n%d\n%%%%EOF\n" % (size, len(body))
    return body + b"xref\n0 %d\n" % size + index + trailer


def _panel(plot: Plot, position: int) -> Iterator[str]:
    plot = replace(plot, series=[drawing.finite(series) for series in plot.series])
    view, (row, column) = drawing.fit_view(plot), divmod(position, _COLUMNS)
    colours = [_rgb(colour) for colour in drawing.colours(plot, drawing.PALETTE, drawing.MUTED)]
    yield f"q 1 0 0 1 {62 + 280 * column} {_PAGE[1] - 245 - 262 * row} cm 0.5 w 0 {_HEIGHT} m 0 0 l {_WIDTH} 0 l S"
    for value, label in drawing.ticks(view.x, 6):
        x = _scaled(np.array([value]), view.x, _WIDTH)[0]
        yield f"{x:.1f} 0 m {x:.1f} -3 l S {_text(label, x, -11, 0.5)}"
    for value, label in drawing.ticks(view.y, 6):
        y = _scaled(np.array([value]), view.y, _HEIGHT)[0]
        yield f"0 {y:.1f} m -3 {y:.1f} l S {_text(label, -5, y - 2.5, 1)}"
    yield _text(plot.title, _WIDTH / 2, _HEIGHT + 18, 0.5) + _text(plot.x_label, _WIDTH / 2, -23, 0.5)
    yield f"q 0 1 -1 0 0 0 cm {_text(plot.y_label, _HEIGHT / 2, 30, 0.5)} Q"
    for at, (series, colour) in enumerate(zip(plot.series, colours, strict=True)):
        yield f"q {colour} rg {colour} RG {75 * at} {_HEIGHT + 6} 5 5 re f 0 0 {_WIDTH} {_HEIGHT} re W n"
        yield f"{_series(series, view)} Q {_text(series.name, 75 * at + 8, _HEIGHT + 6, 0)}"
    yield "Q"


def _series(series: Series, view: drawing.View) -> str:
    width = drawing.bar_width(series) * _WIDTH / (view.x[1] - view.x[0])
    series = drawing.reduce(series, view.x, 2 * _WIDTH)
    points = list(zip(_scaled(series.x, view.x, _WIDTH), _scaled(series.y, view.y, _HEIGHT), strict=True))
    if not points:
        return ""
    if series.kind == "bars":
        return "/Pale gs " + " ".join(f"{x - width / 2:.2f} 0 {width:.2f} {y:.2f} re" for x, y in points) + " f"
    if series.kind == "marks":
        return "[3 2] 0 d " + " ".join(f"{x:.2f} 0 m {x:.2f} {_HEIGHT} l" for x, _ in points) + " S"
    return "1 w " + " ".join(f"{x:.2f} {y:.2f} {'l' if at else 'm'}" for at, (x, y) in enumerate(points)) + " S"


def _scaled(values: Floats, span: tuple[float, float], length: int) -> Floats:
    return (values - span[0]) * (length / (span[1] - span[0]))


def _rgb(colour: str) -> str:
    return " ".join(f"{part / 255:.3f}" for part in bytes.fromhex(colour.removeprefix("#")))


def _text(text: str, x: float, y: float, anchor: float) -> str:
    """`anchor` is the share of the text that lies left of x. In hexadecimal, no character has a meaning to PDF."""
    letters = printable(text)[:64].encode("cp1252", "replace")
    return (
        f"BT /F {_FONT_SIZE} Tf {x - anchor * _CHARACTER_WIDTH * len(letters):.1f} {y:.1f} Td <{letters.hex()}> Tj ET "
    )
