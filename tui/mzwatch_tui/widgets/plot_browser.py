"""Several plots, one at a time, with their list beside them where there is room."""

from collections.abc import Callable, Mapping
from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical
from textual.widgets import OptionList, Static

from mzwatch.results.formatting import printable
from mzwatch.results.model import Plot
from mzwatch_tui.background import in_background
from mzwatch_tui.widgets.plot_view import PlotView


class PlotBrowser(Horizontal):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("n,pagedown", "step(1)", "Next plot"),
        Binding("p,pageup", "step(-1)", "Previous", tooltip="Previous plot"),
    ]

    def __init__(self, titles: Mapping[str, str], load: Callable[[str], Plot]) -> None:
        super().__init__()
        self._names, self._titles, self._load = list(titles), [printable(title) for title in titles.values()], load
        self._list = OptionList(*map(Text, self._titles), compact=True)
        self._list.can_focus = False
        self.chart = PlotView()

    def compose(self) -> ComposeResult:
        yield self._list
        with Vertical():
            yield self.chart
            yield Static(classes="status-line", markup=False)

    def on_mount(self) -> None:
        self._list.highlighted = 0 if self._names else None
        if not self._names:
            self.chart.show(None, "There are no plots.")

    def action_step(self, step: int) -> None:
        if self._names:
            self._list.highlighted = ((self._list.highlighted or 0) + step) % len(self._names)

    def on_option_list_option_highlighted(self, event: OptionList.OptionHighlighted) -> None:
        at, count = event.option_index, len(self._names)
        following = f"; next: {self._titles[(at + 1) % count]}" if count > 1 else ""
        self.query_one(".status-line", Static).update(f"Plot {at + 1} of {count}{following}")
        chart, name = self.chart, self._names[at]
        in_background(
            self, lambda: self._load(name), chart.show, group="plot", failed=lambda e: chart.show(None, str(e))
        )
