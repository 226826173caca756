"""One line of numbered tabs, with a remark at the right."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from rich.text import Text
from textual import events
from textual.message import Message
from textual.widget import Widget

from mzwatch.results.formatting import printable


class TopBar(Widget):
    COMPONENT_CLASSES: ClassVar[set[str]] = {"top-bar--current"}

    @dataclass
    class Picked(Message):
        position: int

    def __init__(self, tabs: Sequence[str] = (), current: int = 0, **options: Any) -> None:
        super().__init__(**options)
        self._tabs, self._current, self._remark = tabs, current, Text()

    def show_tabs(self, tabs: Sequence[str], current: int) -> None:
        self._tabs, self._current = tabs, current
        self.refresh()

    def show_remark(self, remark: Text) -> None:
        if remark != self._remark:
            self._remark = remark
            self.refresh()

    def _labels(self) -> list[str]:
        """Shortened until all fit; the current one stays whole."""
        for most in range(24, -1, -1):
            names = [printable(name if at == self._current else name[:most]) for at, name in enumerate(self._tabs)]
            labels = [f" {at} {name} " if name else f" {at} " for at, name in enumerate(names, 1)]
            if sum(map(len, labels)) <= self.size.width:
                break
        return labels

    def render(self) -> Text:
        line = Text(no_wrap=True, overflow="crop")
        for at, label in enumerate(self._labels()):
            line.append(label, self.get_component_rich_style("top-bar--current") if at == self._current else "")
        gap = self.size.width - line.cell_len - self._remark.cell_len - 1
        return line + " " * max(gap, 1) + self._remark

    def on_click(self, event: events.Click) -> None:
        edge = 0
        for at, label in enumerate(self._labels()):
            if edge <= event.x < (edge := edge + len(label)):
                self.post_message(self.Picked(at))
                return
