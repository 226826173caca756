"""A terminal's screen as a picture, cell by cell, since browsers' fonts put braille and box characters off the grid."""

from collections.abc import Sequence
from pathlib import Path

import matplotlib
from PIL import Image, ImageDraw, ImageFont
from rich.color import Color
from rich.style import Style
from textual.strip import Strip

_WIDTH, _HEIGHT = 12, 24
_FONTS = {
    bold: ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", f"DejaVuSansMono{suffix}.ttf"), 20)
    for bold, suffix in ((False, ""), (True, "-Bold"))
}
_BRAILLE_DOTS = ((0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (0, 3), (1, 3))


def _rgb(colour: Color | None, default: tuple[int, int, int]) -> tuple[int, int, int]:
    return colour.get_truecolor() if colour else default


def paint(lines: Sequence[Strip], path: Path) -> None:
    image = Image.new("RGB", (lines[0].cell_length * _WIDTH, len(lines) * _HEIGHT))
    pen = ImageDraw.Draw(image)
    for row, line in enumerate(lines):
        cells = [(character, segment.style or Style()) for segment in line for character in segment.text]
        for column, (character, style) in enumerate(cells):
            x, y = column * _WIDTH, row * _HEIGHT
            ink, paper = _rgb(style.color, (220, 220, 220)), _rgb(style.bgcolor, (0, 0, 0))
            if style.reverse:
                ink, paper = paper, ink
            pen.rectangle((x, y, x + _WIDTH - 1, y + _HEIGHT - 1), paper)
            if "\u2800" <= character <= "\u28ff":
                for bit, (across, down) in enumerate(_BRAILLE_DOTS):
                    if ord(character) >> bit & 1:
                        left, top = x + 1 + 6 * across, y + 1 + 6 * down
                        pen.rectangle((left, top, left + 3, top + 3), ink)
            else:
                pen.text((x, y), character, ink, _FONTS[bool(style.bold) and character.isascii()])
    image.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(path, optimize=True)
