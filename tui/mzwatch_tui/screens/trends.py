"""A metric of one instrument over time, with its limits and breaches."""

import time
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from textual.app import ComposeResult
from textual.binding import Binding, BindingType

from mzwatch.results.formatting import format_value, printable
from mzwatch.results.model import Plot, Series
from mzwatch_daemon.ledger import control, views
from mzwatch_daemon.ledger.store import Job, Ledger
from mzwatch_tui.background import in_background
from mzwatch_tui.base import looks_of
from mzwatch_tui.feed import LedgerFeed
from mzwatch_tui.screens.dialogs import Choose
from mzwatch_tui.screens.monitor import MonitorScreen
from mzwatch_tui.screens.overlay import OverlayScreen
from mzwatch_tui.widgets.paged_table import Cell, Heading, PagedTable
from mzwatch_tui.widgets.plot_view import PlotView

_MOST_RUNS = 5000
Source = tuple[str, str]
"""An instrument and one of its analyses."""


def trend_plot(title: str, metric: str, points: list[views.TrendPoint], cursor: int) -> Plot:
    """A Levey-Jennings chart: runs evenly spaced, in order of acquisition."""
    x = np.arange(1.0, len(points) + 1)
    y = np.array([v if isinstance(v := point.metrics.get(metric), int | float) else np.nan for point in points], float)
    findings: list[dict[str, Any]] = [point.findings.get(metric, {}) for point in points]
    verdicts = np.array([finding.get("verdict", "") for finding in findings])
    series = [Series("", x, y, muted=True), Series("run", x, y, "points")]
    series += [Series(name, x[verdicts == name], y[verdicts == name], "points") for name in ("fail", "warn")]
    lines: dict[str, float] = next((finding["lines"] for finding in reversed(findings) if finding.get("lines")), {})
    if "mean" in lines:
        mean, sd = lines["mean"], lines["sd"]
        series += [Series("mean", np.array([mean]), np.array([mean]), "levels", muted=True)]
        series += [Series.rules(f"{count} SD", "levels", [mean - count * sd, mean + count * sd]) for count in (2, 3)]
    for name, keys in (("limit", ("min", "max")), ("warning limit", ("warn_min", "warn_max"))):
        series += [Series.rules(name, "levels", [lines[key] for key in keys if key in lines])]
    here = np.array([cursor + 1.0])
    return Plot(title, "runs, in order of acquisition", metric, [*series, Series("", here, here, "marks", muted=True)])


class TrendsScreen(MonitorScreen):
    TAB = "trends"
    AUTO_FOCUS = "PagedTable"
    HELP = """Every metric of every result is kept. Limits come from the profile: [instruments.NAME.analyses.limits].
    Tab moves between the runs and the plot, which zooms. To compare two runs, mark one and press o on the other."""
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "open", "Open", tooltip="Open the run's result"),
        Binding("i", "choose_source", "Instrument", tooltip="Choose the instrument and analysis"),
        Binding("m", "choose_metric", "Metric", tooltip="Choose the metric"),
        Binding("n", "next_metric", "Next", tooltip="The next metric"),
        Binding("space", "mark", "Mark", tooltip="Mark the run, to overlay it with another"),
        Binding("o", "overlay", "Overlay", tooltip="Overlay the run with the marked one, or with the one before it"),
    ]

    def __init__(self, feed: LedgerFeed) -> None:
        super().__init__(feed)
        self.table, self.chart = PagedTable(self._cells), PlotView()
        self.chart.x_text = self._date_at
        self._sources: list[Source] = []
        self._source: Source = ("", "")
        self._points: list[views.TrendPoint] = []
        self._metric, self._revision = "", -1
        self._marked: int | None = None

    def compose_body(self) -> ComposeResult:
        yield self.chart
        yield self.table

    def focus_on(self, instrument: str) -> None:
        self._source, self._revision = (instrument, ""), -1

    def show_status(self) -> None:
        revision = self.status.daemon.revision if self.status.daemon else 0
        if revision != self._revision:
            self._revision = revision
            self._load(self._source)

    def _load(self, wanted: Source) -> None:
        def read() -> tuple[list[Source], Source, list[views.TrendPoint]]:
            with Ledger.open(self.feed.state_dir) as ledger:
                names = [one.name for one in views.instruments(ledger)]
                sources = [(name, analysis) for name in names for analysis in views.trended_analyses(ledger, name)]
                own = [source for source in sources if wanted[0] in ("", source[0])]
                judged = (one for one in own if any(point.findings for point in views.trend(ledger, *one, 1)))
                source = wanted if wanted in sources else next(judged, own[0] if own else wanted)
                return sources, source, views.trend(ledger, *source, _MOST_RUNS)

        in_background(self, read, self._take, group="trend")

    def _take(self, loaded: tuple[list[Source], Source, list[views.TrendPoint]]) -> None:
        current, same_source = self._point(), loaded[1] == self._source
        self._sources, self._source, self._points = loaded
        if self._metric not in self._metrics():
            self._metric = next(iter(self._metrics()), "")
        rows = [point.job_id for point in reversed(self._points)]
        stay = current and self.table.cursor and current.job_id in rows
        self._show(rows.index(current.job_id) if current and stay else 0, keep_x=same_source)

    def _metrics(self) -> list[str]:
        return views.telling_metrics(self._points)

    def _point(self, row: int | None = None) -> views.TrendPoint | None:
        """The table lists the newest first."""
        row = self.table.cursor if row is None else row
        return self._points[-1 - row] if row < len(self._points) else None

    def _date_at(self, x: float) -> str:
        if x % 1 or not 1 <= x <= len(self._points):
            return ""
        days = (self._points[-1].acquired - self._points[0].acquired) / 86_400
        return _local(
            self._points[int(x) - 1].acquired, "%Y-%m-%d" if days > 2 else "%H:%M" if days > 0.05 else "%H:%M:%S"
        )

    def on_resize(self) -> None:
        self._show()

    def _show(self, cursor: int | None = None, *, keep_x: bool = True) -> None:
        label = min(max((len(point.label) for point in self._points), default=0) + 2, self.size.width // 4)
        headings = [
            Heading("acquired", 16 if self.size.width >= 100 else 11),
            Heading("run", max(label, 3)),
            Heading("value", 10, True),
            Heading("QC", 4),
        ]
        rest = Heading("why", max(self.size.width - sum(heading.width + 2 for heading in headings) - 3, 3))
        self.table.show([*headings, rest], len(self._points), cursor=cursor)
        if not self._points or not self._metric:
            self.chart.show(None, f"No trend yet. It starts with {self._source[0] or 'an instrument'}'s first result.")
            return
        at = len(self._points) - 1 - self.table.cursor
        self.chart.focus_x = at + 1
        self.chart.show(trend_plot(": ".join(self._source), self._metric, self._points, at), keep_x=keep_x)
        self.chart.bring_into_view(at + 1)

    def _cells(self, row: int) -> list[Cell]:
        if (point := self._point(row)) is None:
            return []
        own = point.findings.get(self._metric, {})
        others = [f"{name}: {finding['reason']}" for name, finding in point.findings.items() if finding["reason"]]
        return [
            _local(point.acquired, "%Y-%m-%d %H:%M")[-self.table.headings[0].width :],
            ("● " if point.job_id == self._marked else "") + printable(point.label),
            (
                format_value(self._metric, point.metrics.get(self._metric)),
                looks_of(self).colour(own.get("verdict", "")),
            ),
            (point.verdict, looks_of(self).colour(point.verdict)),
            printable(own.get("reason") or "; ".join(others)),
        ]

    def on_paged_table_moved(self) -> None:
        self._show()

    def on_paged_table_chosen(self) -> None:
        self.action_open()

    def on_plot_view_clicked(self, message: PlotView.Clicked) -> None:
        self.table.action_move(len(self._points) - round(message.x) - self.table.cursor)

    def action_choose_source(self) -> None:
        if sources := self._sources:
            current = sources.index(self._source) if self._source in sources else 0
            question = Choose("Instrument and analysis", [": ".join(source) for source in sources], current)
            self.app.push_screen(question, lambda at: None if at is None else self._load(sources[at]))

    def _set_metric(self, metric: str) -> None:
        self._metric = metric
        self._show()

    def action_choose_metric(self) -> None:
        if metrics := self._metrics():
            question = Choose("Metric", metrics, metrics.index(self._metric))
            self.app.push_screen(question, lambda at: None if at is None else self._set_metric(metrics[at]))

    def action_next_metric(self) -> None:
        if metrics := self._metrics():
            self._set_metric(metrics[(metrics.index(self._metric) + 1) % len(metrics)])

    def _jobs(self, *ids: int) -> list[Job]:
        with Ledger.open(self.feed.state_dir) as ledger:
            return [control.find_job(ledger, job_id) for job_id in ids]

    def action_open(self) -> None:
        if point := self._point():
            in_background(self, lambda: self._jobs(point.job_id)[0], self.open_job)

    def action_mark(self) -> None:
        if point := self._point():
            self._marked = None if self._marked == point.job_id else point.job_id
            self.table.refresh()

    def action_overlay(self) -> None:
        point, before = self._point(), self._point(self.table.cursor + 1)
        other = self._marked if point and self._marked not in (None, point.job_id) else before and before.job_id
        if not point or not other:
            self.notify("Mark a run with space, then press o on another.")
            return

        def overlay(jobs: list[Job]) -> None:
            self.app.push_screen(OverlayScreen([(job.label, Path(job.result_dir or "")) for job in jobs]))

        in_background(self, lambda: self._jobs(point.job_id, other), overlay)


def _local(stamp: float, layout: str) -> str:
    return time.strftime(layout, time.localtime(min(max(stamp, 0), 1e11)))
