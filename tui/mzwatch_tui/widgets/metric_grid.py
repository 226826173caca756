"""A result's metrics in as many columns as fit, with a cursor. A value is never cut short."""

from collections.abc import Mapping
from typing import Any, ClassVar

from rich.cells import cell_len
from rich.text import Text
from textual import events
from textual.binding import Binding, BindingType
from textual.geometry import Region
from textual.widget import Widget

from mzwatch.results.columns import heading, label_of
from mzwatch.results.formatting import format_value
from mzwatch.results.stored import StoredResult
from mzwatch_tui.base import looks_of
from mzwatch_tui.screens.dialogs import Explanation
from mzwatch_tui.widgets.paged_table import fit

_WIDEST_CELL, _LONG_VALUE, _GAP = 46, 14, 3


class MetricGrid(Widget, can_focus=True):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("x,enter", "explain", "Explain", tooltip="What the marked metric means. The arrows choose it"),
        Binding("c", "toggle_empty", "Empty", show=False, tooltip="Show or hide the metrics that have no value"),
        Binding("left", "step(-1)", show=False),
        Binding("right", "step(1)", show=False),
        Binding("up", "line(-1)", show=False),
        Binding("down", "line(1)", show=False),
    ]

    def __init__(self, result: StoredResult, findings: Mapping[str, Any]) -> None:
        super().__init__()
        self._result, self._findings = result, findings
        self._empty_too, self._cursor, self._cell = False, 0, 1
        self._lines: list[list[str]] = []

    @property
    def _names(self) -> list[str]:
        return [name for name, value in self._result.metrics.items() if self._empty_too or value not in (None, "")]

    def _texts(self, name: str) -> tuple[str, str]:
        return heading(label_of(name, self._result.labels)), format_value(name, self._result.metrics[name]) or "-"

    def _is_long(self, name: str) -> bool:
        label, value = self._texts(name)
        return cell_len(value) > _LONG_VALUE and cell_len(label) + cell_len(value) + 1 > self._cell

    def get_content_height(self, container: object, viewport: object, width: int) -> int:
        sizes = [
            cell_len(label) + min(cell_len(value), _LONG_VALUE) + 2 for label, value in map(self._texts, self._names)
        ]
        self._cell = min(max(sizes, default=1), _WIDEST_CELL, max((width - _GAP) // 2, _LONG_VALUE + 4))
        columns, full = max((width + _GAP) // (self._cell + _GAP), 1), True
        self._lines = []
        for name in self._names:
            if full or self._is_long(name):
                self._lines.append([])
            self._lines[-1].append(name)
            full = self._is_long(name) or len(self._lines[-1]) == columns
        return len(self._lines)

    def render(self) -> Text:
        colour, marked = looks_of(self).colour, self._names[self._cursor : self._cursor + 1] if self.has_focus else []
        lines = []
        for names in self._lines:
            cells = []
            for name in names:
                label, value = self._texts(name)
                cell = Text(label + " " if self._is_long(name) else fit(label, self._cell - cell_len(value) - 1))
                cell.stylize(colour("soft"))
                if name in marked:
                    cell.stylize("underline", 0, len(cell.plain.rstrip()))
                verdict = self._findings.get(name, {}).get("verdict", "")
                cells.append(cell.append(" ").append(value, f"bold {colour(verdict)}"))
            lines.append(Text(" " * _GAP).join(cells))
            lines[-1].truncate(self.size.width, overflow="ellipsis")
        return Text("\n").join(lines)

    def _place(self) -> tuple[int, int]:
        name = self._names[self._cursor]
        return next((at, names.index(name)) for at, names in enumerate(self._lines) if name in names)

    def _go(self, line: int, column: int) -> None:
        names = self._lines[max(min(line, len(self._lines) - 1), 0)]
        self.action_step(self._names.index(names[min(column, len(names) - 1)]) - self._cursor)

    def action_step(self, step: int) -> None:
        if self._lines and isinstance(self.parent, Widget):
            self._cursor = max(min(self._cursor + step, len(self._names) - 1), 0)
            self.parent.scroll_to_region(Region(0, self.virtual_region.y + self._place()[0], 1, 1), animate=False)
            self.refresh()

    def action_line(self, step: int) -> None:
        if self._lines:
            self._go(self._place()[0] + step, self._place()[1])

    def on_click(self, event: events.Click) -> None:
        if self._lines:
            self._go(event.y, event.x // (self._cell + _GAP))

    def action_toggle_empty(self) -> None:
        self._empty_too, self._cursor = not self._empty_too, 0
        self.refresh(layout=True)

    def action_explain(self) -> None:
        for name in self._names[self._cursor : self._cursor + 1]:
            (label, value), where = self._texts(name), f"In limits and in result.json it is called {name}."
            self.app.push_screen(Explanation(label, value, label_of(name, self._result.labels).meaning, where))
