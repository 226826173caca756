"""The result browser. It draws any Result, and knows no analysis by name."""

from functools import cache
from pathlib import Path
from typing import Any, ClassVar

from rich.console import Group
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Container, VerticalScroll
from textual.screen import Screen
from textual.widget import Widget
from textual.widgets import Footer, Static

from mzwatch.errors import MzwatchError
from mzwatch.readers.names import format_of, run_name
from mzwatch.results.formatting import printable
from mzwatch.results.stored import StoredResult
from mzwatch_daemon.ledger import views
from mzwatch_daemon.ledger.store import Ledger
from mzwatch_tui.background import in_background
from mzwatch_tui.base import looks_of
from mzwatch_tui.screens.dialogs import Choose
from mzwatch_tui.screens.raw import RawScreen
from mzwatch_tui.widgets.facts import facts, heading
from mzwatch_tui.widgets.plot_browser import PlotBrowser
from mzwatch_tui.widgets.summary_pane import SummaryPane
from mzwatch_tui.widgets.table_pane import TablePane
from mzwatch_tui.widgets.top_bar import TopBar


class ResultScreen(Screen[None]):
    HELP = """The digits choose a page, and [ and ] step through all. Tab moves between a table and its plot; a plot
    that has the focus can be zoomed.

    A filter is words to look for, or comparisons (< <= > >= == != and ~ for "contains") joined by and, or, not and
    brackets: q_value < 0.01 and (charge == 2 or peptide ~ PEP)."""
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("escape", "back", "Back"),
        Binding("right_square_bracket", "turn(1)", "Next page", show=False, tooltip="The next page"),
        Binding("left_square_bracket", "turn(-1)", "Previous page", show=False, tooltip="The previous page"),
        Binding("P", "plots", "Plots", show=False, tooltip="The page of plots"),
        Binding("v", "raw", "Raw", tooltip="The run's chromatograms and spectra"),
        *(Binding(str(digit), f"page({digit - 1})", show=False) for digit in range(1, 10)),
    ]

    def __init__(self, folder: Path, job: tuple[Path, int] | None = None) -> None:
        """`job` is the state folder and the id of the job that made it, which knows its verdict."""
        super().__init__()
        self._folder, self._job = folder, job
        self.result: StoredResult | None = None
        self._findings: dict[str, Any] = {}
        self._panes: dict[int, Widget] = {}
        self._page = 0
        self._came_from: list[int] = []

    def compose(self) -> ComposeResult:
        yield Static(printable(str(self._folder)), classes="title", markup=False)
        yield TopBar()
        yield Container(id="panes")
        yield Footer(compact=True, show_command_palette=False)

    def on_mount(self) -> None:
        in_background(self, self._read, self._show, failed=self._fail)

    def _read(self) -> StoredResult:
        if self._job:
            with Ledger.open(self._job[0]) as ledger:
                self._findings = views.details(ledger, self._job[1]).findings
        return StoredResult(self._folder)

    def _fail(self, error: MzwatchError) -> None:
        self.query_one("#panes").mount(Static(printable(str(error)), classes="problem", markup=False))

    def _show(self, result: StoredResult) -> None:
        self.result, self._plot_named = result, cache(result.plot)
        runs = list(self._runs())
        subject = ", ".join(runs) if len(runs) <= 3 else f"{runs[0]} and {len(runs) - 1} more runs"
        self.query_one(".title", Static).update(printable(f"{result.provenance.analysis}: {subject}"))
        self.call_later(self.action_page, 0)

    def _runs(self) -> dict[str, Path]:
        """Each run's file. A folder run is recorded by its members."""
        runs: dict[str, Path] = {}
        for source in self.result.provenance.inputs if self.result else ():
            path = Path(source["path"])
            own = (one for one in (path, *path.parents) if format_of(one) and run_name(one) == source["run"])
            runs.setdefault(source["run"], next(own, path))
        return runs

    def _tabs(self) -> list[str]:
        titles = self.result.table_titles if self.result else {}
        tables = [title if len(title) <= 14 else name.replace("_", " ").capitalize() for name, title in titles.items()]
        return ["Summary", *tables, "Plots", "About"]

    def _new_pane(self, result: StoredResult, page: int) -> Widget:
        tables = list(result.table_titles)
        if page == 0:
            return SummaryPane(result, self._findings, self._plot_named)
        if page <= len(tables):
            name = tables[page - 1]
            export_name = f"{next(iter(self._runs()), 'result')}_{name}.tsv"
            return TablePane(lambda: result.table(name), self._plot_named, printable(export_name))
        if page == len(tables) + 1:
            return PlotBrowser(result.plot_titles, self._plot_named)
        return VerticalScroll(Static(self._about(result)), classes="page")

    def _about(self, result: StoredResult) -> Group:
        about, looks = result.provenance, looks_of(self)
        files = ["report.html", *(f"{name}.tsv" for name in result.table_titles), *result.files]
        made = f"{about.created} by mzwatch {about.product_version}, in {about.seconds} s"
        sources = [pair for one in (*about.inputs, *about.settings_files) for pair in one.items() if pair[0] != "run"]
        return Group(
            facts([("folder", result.folder), ("files", ", ".join(files)), ("made", made)], looks),
            heading("Settings"),
            facts(about.settings.items(), looks),
            heading("Inputs"),
            facts(sources, looks),
        )

    async def action_page(self, page: int) -> None:
        if self.result is None or page >= len(self._tabs()):
            return
        self._page = page
        self.query_one(TopBar).show_tabs(self._tabs(), page)
        for at, pane in self._panes.items():
            pane.display = at == page
        if page not in self._panes:
            self._panes[page] = self._new_pane(self.result, page)
            await self.query_one("#panes").mount(self._panes[page])
        self.set_focus(
            next((one for one in self._panes[page].walk_children(Widget, with_self=True) if one.can_focus), None)
        )

    async def action_turn(self, step: int) -> None:
        await self.action_page((self._page + step) % len(self._tabs()))

    async def action_plots(self) -> None:
        await self.action_page(len(self._tabs()) - 2)

    async def on_top_bar_picked(self, message: TopBar.Picked) -> None:
        await self.action_page(message.position)

    async def on_table_pane_link_followed(self, message: TablePane.LinkFollowed) -> None:
        if self.result and message.table in self.result.table_titles:
            self._came_from = [self._page]
            await self.action_page(list(self.result.table_titles).index(message.table) + 1)
            if isinstance(pane := self._panes[self._page], TablePane):
                pane.show_members(message.members)

    async def action_back(self) -> None:
        """From a summary row's members to the summary, and else out."""
        if self._came_from and self._came_from[-1] != self._page:
            if isinstance(pane := self._panes[self._page], TablePane):
                pane.show_members("")
            await self.action_page(self._came_from.pop())
        else:
            self.dismiss()

    def action_raw(self) -> None:
        runs = self._runs()

        def open_run(at: int | None) -> None:
            if at is not None:
                self.app.push_screen(RawScreen(list(runs.values())[at]))

        if len(runs) > 1:
            self.app.push_screen(Choose("Run", list(runs)), open_run)
        elif runs:
            open_run(0)
