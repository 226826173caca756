"""The outlines of letters in any script, from the machine's fonts, as PDF path operators."""

import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

_FOLDERS = ("/usr/share/fonts", "/usr/local/share/fonts", "~/.local/share/fonts", "~/.fonts")
_STYLED = ("bold", "italic", "oblique", "mono", "serif", "condensed", "light", "black", "thin", "emoji")


def outline(text: str) -> tuple[str, float] | None:
    """The path and its width, at a size of 1. None if no font has one of the letters. Letters are not joined up."""
    from fontTools.pens.basePen import BasePen

    class Pen(BasePen):  # type: ignore[misc]
        """BasePen turns TrueType's quadratic curves and composite glyphs into the cubic curves that PDF has."""

        def _moveTo(self, *points: tuple[float, float]) -> None:
            add("m", points)

        def _lineTo(self, *points: tuple[float, float]) -> None:
            add("l", points)

        def _curveToOne(self, *points: tuple[float, float]) -> None:
            add("c", points)

    def add(operator: str, points: tuple[tuple[float, float], ...]) -> None:
        path.extend([*(f"{width + x / em:.3f} {y / em:.3f}" for x, y in points), operator])

    path: list[str] = []
    width = 0.0
    for letter in _left_to_right(text):
        font = _font_with(letter)
        if font is None:
            return None
        glyphs, em = font.getGlyphSet(), font["head"].unitsPerEm
        glyph = glyphs[font.getBestCmap()[ord(letter)]]
        glyph.draw(Pen(glyphs))
        width += glyph.width / em
    return " ".join(path), width


def _left_to_right(text: str) -> Iterator[str]:
    for backwards, letters in groupby(text, lambda letter: unicodedata.bidirectional(letter) in ("R", "AL")):
        yield from list(letters)[:: -1 if backwards else 1]


@cache
def _font_with(letter: str) -> Any:
    return next((font for font in map(_opened, _font_files()) if font and ord(letter) in font.getBestCmap()), None)


@cache
def _font_files() -> list[Path]:
    """Plain sans-serif faces first."""
    found = (path for folder in _FOLDERS for path in Path(folder).expanduser().rglob("*.[ot]t[fc]"))
    return sorted(found, key=lambda path: (sum(word in path.name.lower() for word in _STYLED), path.name))


@cache
def _opened(path: Path) -> Any:
    from fontTools.ttLib import TTFont

    with suppress(Exception):  # fontTools raises all kinds on a damaged font, and the next one may do
        font = TTFont(path, fontNumber=0, lazy=True)
        if font.getBestCmap() and ("glyf" in font or "CFF " in font):
            return font
    return None
