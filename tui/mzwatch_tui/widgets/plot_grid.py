"""Small plots side by side, as many as fit, a page at a time."""

from collections.abc import Callable
from dataclasses import dataclass

from textual import events
from textual.containers import Container
from textual.message import Message

from mzwatch.results import drawing
from mzwatch.results.model import Plot
from mzwatch_tui.widgets.plot_view import PlotView

_PANEL_WIDTH, _PANEL_HEIGHT, _MOST_PANELS = 26, 9, 24


class _Panel(PlotView, can_focus=False):
    BARE = True


class PlotGrid(Container):
    @dataclass
    class Picked(Message):
        position: int

    def __init__(self) -> None:
        super().__init__()
        self._panels: list[_Panel] = []
        self._asked: tuple[int, int, Callable[[int], Plot | None], bool, object] | None = None
        self._first = 0
        self._drawn: object = None

    def show(
        self, count: int, current: int, plot_at: Callable[[int], Plot | None], same_scale: bool, content: object
    ) -> None:
        """While `content` stays equal, a page is not drawn again."""
        self._asked = count, current, plot_at, same_scale, content
        width, height = self.size
        if not width:
            return
        columns = max(min(width // _PANEL_WIDTH, count, 6), 1)
        rows = max(min(height // _PANEL_HEIGHT, -(-count // columns), _MOST_PANELS // columns), 1)
        page = columns * rows
        self.styles.grid_size_columns, self.styles.grid_size_rows = columns, rows
        while len(self._panels) < page:
            self._panels.append(_Panel())
            self.mount(self._panels[-1])
        self._first = current // page * page
        for at, panel in enumerate(self._panels):
            panel.set_class(self._first + at == current, "current")
        if self._drawn == (drawn := (self._first, page, same_scale, content)):
            return
        self._drawn = drawn
        plots = [plot_at(at) for at in range(self._first, min(self._first + page, count))]
        tops = [drawing.fit_view(plot).y[1] for plot in plots if plot and same_scale]
        for at, panel in enumerate(self._panels):
            panel.display = at < len(plots)
            if panel.display:
                panel.show(plots[at], "no trace", y=(0, max(tops)) if tops else None)

    def on_resize(self) -> None:
        if self._asked:
            self.show(*self._asked)

    def on_click(self, event: events.Click) -> None:
        if isinstance(event.widget, _Panel):
            self.post_message(self.Picked(self._first + self._panels.index(event.widget)))
