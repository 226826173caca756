"""A Scene as inline SVG. It costs about a millisecond, where matplotlib would take a tenth of a second."""

from html import escape

from mzwatch.results.scene import Scene, Stroke, Text

_ANCHORS = {0: "start", 0.5: "middle", 1: "end"}


def svg_of(scene: Scene) -> str:
    """Markup, in which all text is escaped."""
    left, top, width, height = scene.box
    axes, data = ("".join(map(_shape, shapes)) for shapes in (scene.axes, scene.data))
    return (
        f'<svg viewBox="0 0 {scene.width} {scene.height}" role="img" aria-label="{escape(scene.title)}">{axes}'
        f'<svg x="{left}" y="{top}" width="{width}" height="{height}">{data}</svg></svg>'
    )


def _shape(shape: Stroke | Text) -> str:
    return _text(shape) if isinstance(shape, Text) else _path(shape)


def _text(text: Text) -> str:
    place = f'x="{text.x:.1f}" y="{text.y:.1f}"'
    if text.angle:
        place = f'transform="translate({text.x:.1f} {text.y:.1f})rotate({-text.angle:g})"'
    style = f'text-anchor="{_ANCHORS[text.anchor]}" font-size="{text.size:g}" fill="{text.colour}"'
    return f"<text {place} {style}>{escape(text.text)}</text>"


def _path(stroke: Stroke) -> str:
    count, points, _ = stroke.lines.shape
    path = ("M" + " ".join(["%g %g"] * points)) * count % tuple(stroke.lines.round(1).ravel().tolist())
    style = f'stroke="{stroke.colour}" stroke-width="{stroke.width:.3g}" stroke-linecap="{stroke.cap}"'
    style += f' opacity="{stroke.opacity:.2f}"' * (stroke.opacity < 1) + ' stroke-dasharray="5 4"' * stroke.dashed
    return f'<path fill="none" stroke-linejoin="round" {style} d="{path}"/>' if count else ""
