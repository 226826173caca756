"""What a result says first: its verdict, its metrics, its warnings and its main plot."""

from collections.abc import Mapping, Sequence

from rich.console import Group
from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Vertical, VerticalScroll
from textual.widgets import Static

from mzwatch.results.columns import heading, label_of
from mzwatch.results.formatting import format_value, printable
from mzwatch.results.model import Check, Label
from mzwatch_tui.background import in_background
from mzwatch_tui.base import looks_of
from mzwatch_tui.viewed import ViewedResult
from mzwatch_tui.widgets.metric_grid import MetricGrid
from mzwatch_tui.widgets.plot_view import PlotView
from mzwatch_tui.wording import CONDITIONS, counted

_MOST_CHECKS = 200


class SummaryPane(Vertical):
    def __init__(self, result: ViewedResult) -> None:
        super().__init__(classes="" if result.stored.plot_titles else "no-plot")
        self._result, self._findings = result, result.findings

    def compose(self) -> ComposeResult:
        stored = self._result.stored
        yield Static(id="verdict", classes="page", markup=False)
        with VerticalScroll(classes="page", can_focus=False):
            yield MetricGrid(stored, self._findings)
        with VerticalScroll(classes="page", id="warnings"):
            yield Static(markup=False)
        if stored.plot_titles:
            yield PlotView()

    def on_mount(self) -> None:
        self.watch(self.app, "theme", self._write)
        for chart in self.query(PlotView):
            first = next(iter(self._result.stored.plot_titles))
            in_background(self, lambda: self._result.plot(first), chart.show, failed=lambda e: chart.show(None, str(e)))  # noqa: B023

    def _write(self) -> None:
        stored, colour = self._result.stored, looks_of(self).colour
        verdicts = [
            (finding["verdict"], f"{heading(label_of(name, stored.labels))}: {finding['reason']}")
            for name, finding in self._findings.items()
            if finding["verdict"] != "pass" and name != "acceptance"
        ] + _tally(stored.checks)
        if condition := self._result.condition:
            verdicts.insert(0, (condition, CONDITIONS[condition]))
        unmet = sorted((check for check in stored.checks if check.verdict != "pass"), key=lambda check: check.verdict)
        remarks = [("warn", f"! {warning}") for warning in stored.warnings] + [
            (check.verdict, _unmet(check, stored.labels)) for check in unmet[:_MOST_CHECKS]
        ]
        above, below = self.query_one("#verdict", Static), self.query_one("#warnings")
        above.update(Group(*(Text(printable(f"{word.upper()} {text}"), colour(word)) for word, text in verdicts)))
        below.query_one(Static).update(Text("\n").join(Text(printable(text), colour(word)) for word, text in remarks))
        counts = [
            counted(count, noun)
            for count, noun in ((len(stored.warnings), "warning"), (len(unmet), "unmet check"))
            if count
        ]
        below.border_title = f"{' and '.join(counts)}: Tab reads {'them' if len(remarks) > 1 else 'it'} in full"
        above.display, below.display = bool(verdicts), bool(remarks)


def _unmet(check: Check, labels: Mapping[str, Label]) -> str:
    subject, value = heading(label_of(check.subject, labels)), format_value(check.subject, check.value)
    return f"{check.verdict.upper()} {subject}: {value or 'no value'}; {check.rule}"


def _tally(checks: Sequence[Check]) -> list[tuple[str, str]]:
    counts = {word: count for word in ("fail", "warn", "pass") if (count := sum(c.verdict == word for c in checks))}
    text = ", ".join(f"{count:,} {word}" for word, count in counts.items())
    return [(next(iter(counts)), f"acceptance checks: {text}")] if counts else []
