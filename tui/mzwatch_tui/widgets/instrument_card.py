"""One instrument at a glance."""

from collections.abc import Sequence

from rich.text import Text
from textual.widget import Widget

from mzwatch.results.formatting import format_value, printable
from mzwatch_daemon.ledger.views import InstrumentState
from mzwatch_tui.base import looks_of
from mzwatch_tui.feed import Activity
from mzwatch_tui.wording import moment


def sparkline(values: Sequence[float | None]) -> str:
    """A run with no value leaves a gap."""
    known = [value for value in values if value is not None]
    low, high = min(known, default=0), max(known, default=0)
    bars = (v is not None and "▁▂▃▄▅▆▇█"[round((v - low) / (high - low) * 7) if high > low else 3] for v in values)
    return "".join(bar or " " for bar in bars)


class InstrumentCard(Widget, can_focus=True):
    def __init__(self, instrument: InstrumentState) -> None:
        super().__init__()
        self.instrument, self._activity, self._watched = instrument, Activity(), False
        self.border_title = Text(printable(instrument.name))

    def show(self, instrument: InstrumentState, activity: Activity, *, watched: bool) -> None:
        if (instrument, activity, watched) != (self.instrument, self._activity, self._watched):
            self.instrument, self._activity, self._watched = instrument, activity, watched
            self.refresh()

    def render(self) -> Text:
        lines = [self._standing(), self._backlog(), self._last_run(), self._spark()]
        for line in lines:
            line.truncate(self.size.width, overflow="ellipsis")
        return Text("\n").join(lines)

    def _standing(self) -> Text:
        one, waiting, colour = self.instrument, self._activity.waiting, looks_of(self).colour
        state, detail = "online", f"{one.free_gb:,.0f} GB free" if one.free_gb is not None else ""
        if not self._watched:
            state = "not watched"
        elif one.offline:
            state, detail = "offline", one.offline
        elif waiting:
            state, detail = "stalled" if waiting.stalled else "acquiring", waiting.label
        paused = ("paused " if one.paused else "", colour("paused"))
        return Text.assemble((f"● {state} ", colour(state)), paused, (printable(detail), colour("soft")))

    def _backlog(self) -> Text:
        counts, colour = self._activity.counts, looks_of(self).colour
        backlog = counts["queued"] + counts["running"]
        failed = (f", {counts['failed']:,} failed" if counts["failed"] else "", colour("failed"))
        return Text.assemble(f"backlog {backlog:,}, {counts['done']:,} done", failed)

    def _last_run(self) -> Text:
        last, colour = self._activity.last, looks_of(self).colour
        if last is None:
            return Text("no result yet", colour("soft"))
        verdict = (f"{last.verdict.upper()} " if last.verdict else "", f"bold {colour(last.verdict)}")
        return Text.assemble((f"{moment(last.finished)} ", colour("soft")), verdict, printable(last.label))

    def _spark(self) -> Text:
        values, metric, colour = self._activity.spark, self._activity.spark_metric, looks_of(self).colour
        if not metric:
            return Text()
        caption = f" {format_value(metric, values[-1]) or 'no'} {printable(metric.replace('_', ' '))}"
        shown = values[-max(self.size.width - len(caption), 12) :]
        return Text.assemble((sparkline(shown), colour("active")), (caption, colour("soft")))
