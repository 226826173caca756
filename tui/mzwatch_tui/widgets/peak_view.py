"""A plot whose integration boundaries the mouse can move."""

from dataclasses import dataclass
from typing import Any

from textual import events
from textual.message import Message

from mzwatch_tui.widgets.plot_view import PlotView

_REACH_CELLS = 2


class PeakView(PlotView, can_focus=False):
    """Dragging a boundary moves it, and dragging elsewhere marks out a new peak."""

    @dataclass
    class Dragged(Message):
        start: float
        end: float

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.boundaries: tuple[float, ...] | None = None
        """None where dragging pans, as in any plot; empty where there is no peak yet."""
        self._anchor: float | None = None

    def on_mouse_down(self, event: events.MouseDown) -> None:
        if self.boundaries is None or self.frame is None or (point := self._under(event)) is None:
            return
        low, high = self.frame.view.x
        near = sorted(self.boundaries, key=lambda boundary: abs(boundary - point[0]))
        grabbed = near and abs(near[0] - point[0]) <= _REACH_CELLS * (high - low) / self.frame.canvas.width
        self._anchor = near[1] if grabbed else point[0]

    def on_mouse_move(self, event: events.MouseMove) -> None:
        if self._anchor is None or self._grip is None:
            return
        event.prevent_default()
        if event.screen_x != self._grip.x and (point := self._under(event)):
            self._grip, self._dragged = event.screen_offset, True
            self.post_message(self.Dragged(*sorted((self._anchor, point[0]))))

    def on_mouse_up(self) -> None:
        self._anchor = None
