"""What a result says first: its warnings, its verdict, its metrics and its main plot."""

from collections.abc import Callable, Mapping
from typing import Any

from rich.cells import cell_len
from rich.console import Group
from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Vertical, VerticalScroll
from textual.widgets import Static

from mzwatch.results.formatting import format_value, printable
from mzwatch.results.model import Plot
from mzwatch.results.stored import StoredResult
from mzwatch_tui.background import in_background
from mzwatch_tui.base import looks_of
from mzwatch_tui.widgets.paged_table import fit
from mzwatch_tui.widgets.plot_view import PlotView


class SummaryPane(Vertical):
    def __init__(self, result: StoredResult, findings: Mapping[str, Any], plot_named: Callable[[str], Plot]) -> None:
        super().__init__()
        self._result, self._findings, self._plot_named = result, findings, plot_named

    def compose(self) -> ComposeResult:
        with VerticalScroll(classes="page with-plot" if self._result.plot_titles else "page"):
            yield Static(id="metrics", markup=False)
        if self._result.plot_titles:
            yield PlotView()

    def on_mount(self) -> None:
        self.watch(self.app, "theme", self.on_resize, init=False)
        for chart in self.query(PlotView):
            first = next(iter(self._result.plot_titles))
            in_background(self, lambda: self._plot_named(first), chart.show, failed=lambda e: chart.show(None, str(e)))  # noqa: B023

    def on_resize(self) -> None:
        colour = looks_of(self).colour
        breaches = [
            Text(printable(f"{finding['verdict'].upper()} {name}: {finding['reason']}"), colour(finding["verdict"]))
            for name, finding in self._findings.items()
            if finding["verdict"] != "pass"
        ]
        warnings = [Text(f"! {printable(warning)}", colour("warn")) for warning in self._result.warnings]
        self.query_one("#metrics", Static).update(Group(*breaches, *warnings, *self._metric_lines()))

    def _metric_lines(self) -> list[Text]:
        """In as many columns as fit. A value is never cut short."""
        colour, width = looks_of(self).colour, max(self.size.width - 3, 20)
        pairs = [(name, format_value(name, value) or "-") for name, value in self._result.metrics.items()]
        cell = min(max((len(name) + min(cell_len(value), 14) + 2 for name, value in pairs), default=1), 46, width)
        columns = max((width + 3) // (cell + 3), 1)
        lines: list[Text] = []
        used = columns
        for name, value in pairs:
            alone = cell_len(value) > 14 and len(name) + cell_len(value) + 1 > cell
            if used == columns or alone:
                lines.append(Text())
                used = 0
            label = printable(name.replace("_", " "))
            lines[-1].append(
                ("   " if used else "") + (f"{label}  " if alone else fit(label, cell - cell_len(value) - 1) + " "),
                colour("soft"),
            )
            lines[-1].append(value, f"bold {colour(self._findings.get(name, {}).get('verdict', ''))}")
            used = columns if alone else used + 1
        return lines
