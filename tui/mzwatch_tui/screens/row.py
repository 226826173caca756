"""One row of a table, with every value in full and its plot at full size."""

from collections.abc import Callable, Sequence
from typing import ClassVar

from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container, VerticalScroll
from textual.screen import Screen
from textual.widgets import Footer, Static

from mzwatch.results.formatting import printable
from mzwatch.results.model import Plot
from mzwatch_tui.background import in_background
from mzwatch_tui.base import looks_of
from mzwatch_tui.widgets.facts import facts
from mzwatch_tui.widgets.plot_view import PlotView


class RowScreen(Screen[None]):
    HELP = "Tab moves between the plot and the values."
    BINDINGS: ClassVar[list[BindingType]] = [Binding("escape", "dismiss", "Back")]

    def __init__(
        self, title: str, values: Sequence[tuple[str, object]], plot: Callable[[], Plot | None] | None
    ) -> None:
        super().__init__()
        self._heading, self._values, self._plot = title, values, plot

    def compose(self) -> ComposeResult:
        yield Static(printable(self._heading), classes="title", markup=False)
        with Container(classes="split"):
            if self._plot:
                yield PlotView()
            with VerticalScroll(classes="page"):
                yield Static(facts(self._values, looks_of(self)))
        yield Footer(compact=True, show_command_palette=False)

    def on_mount(self) -> None:
        if self._plot:
            in_background(self, self._plot, lambda plot: self.query_one(PlotView).show(plot, "This row has no plot."))
