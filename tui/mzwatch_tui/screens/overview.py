"""The facility at a glance: instruments, the daemon and recent alerts."""

from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import ItemGrid, VerticalScroll
from textual.widgets import Static

from mzwatch.results.formatting import printable
from mzwatch_tui.base import looks_of
from mzwatch_tui.feed import Activity
from mzwatch_tui.screens import steering
from mzwatch_tui.screens.monitor import MonitorScreen
from mzwatch_tui.widgets.instrument_card import InstrumentCard
from mzwatch_tui.wording import moment


class OverviewScreen(MonitorScreen):
    TAB = "overview"
    AUTO_FOCUS = "InstrumentCard"
    HELP = """A card shows an instrument's state, its backlog, its last result with the verdict, and the recent course
    of one metric: the one that says most. The arrows move between cards. Tab reaches the alerts, to scroll them."""
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("enter", "go('queue')", "Its jobs", tooltip="The instrument's jobs"),
        Binding("t", "go('trends')", "Its trends", tooltip="The instrument's metrics over time"),
        Binding("p", "pause", "Pause", tooltip="Pause or resume the instrument"),
        Binding("a", "acknowledge", "Acknowledge", tooltip="Acknowledge an alert, so that it no longer counts"),
        Binding("N", "note", "Note", tooltip="Note an event, such as a new column, and perhaps start a new baseline"),
        Binding("left", "step(-1, 0)", show=False),
        Binding("right", "step(1, 0)", show=False),
        Binding("up", "step(0, -1)", show=False),
        Binding("down", "step(0, 1)", show=False),
    ]

    def compose_body(self) -> ComposeResult:
        yield Static(id="daemon", classes="status-line", markup=False)
        yield ItemGrid(id="cards", min_column_width=38)
        with VerticalScroll(id="alerts") as alerts:
            alerts.border_title = "Alerts"
            yield Static(markup=False)

    def show_status(self) -> None:
        status, grid = self.status, self.query_one("#cards")
        cards = list(self.query(InstrumentCard))
        if [card.instrument.name for card in cards] != [one.name for one in status.instruments]:
            grid.remove_children()
            cards = [InstrumentCard(one) for one in status.instruments]
            grid.mount_all(cards)
            if cards:
                self.call_after_refresh(cards[0].focus)
        for card, one in zip(cards, status.instruments, strict=True):
            card.show(one, status.activity.get(one.name, Activity()), watched=status.alive)
        self.query_one("#daemon", Static).update(printable(self._daemon_line()), layout=False)
        self.query_one("#alerts Static", Static).update(self._alerts())

    def _daemon_line(self) -> str:
        status, daemon = self.status, self.status.daemon
        if daemon is None or not daemon.started:
            return "Instruments appear here once the daemon has run."
        free = [one.free_gb for one in status.instruments if one.free_gb is not None]
        disk = f"{min(free):,.1f} GB free" if free else ""
        heartbeat = f"last heartbeat {moment(daemon.heartbeat)}" if daemon.heartbeat else "heartbeat on time"
        busy = sum(activity.counts["running"] for activity in status.activity.values())
        running = [f"up since {moment(daemon.started)}", f"{busy} of {daemon.workers} workers busy"]
        return " · ".join(filter(None, [heartbeat, *(running if status.alive else []), disk]))

    def _alerts(self) -> Text:
        colour = looks_of(self).colour
        lines = [
            Text.assemble(
                (f"{moment(alert.time)} ", colour("soft")),
                (printable(f"{alert.instrument} ".lstrip()), "bold"),
                (printable(alert.message), colour("bad" if alert.open and not alert.acknowledged else "soft")),
                (printable(f" (acknowledged by {alert.acknowledged})") if alert.acknowledged else "", colour("soft")),
            )
            for alert in self.status.alerts
        ]
        return Text("\n").join(lines) if lines else Text("None so far.", colour("soft"))

    def action_step(self, across: int, down: int) -> None:
        cards = list(self.query(InstrumentCard))
        if isinstance(self.focused, InstrumentCard):
            columns = len({card.virtual_region.x for card in cards})
            cards[max(min(cards.index(self.focused) + across + down * columns, len(cards) - 1), 0)].focus()

    def action_go(self, screen: str) -> None:
        if isinstance(self.focused, InstrumentCard):
            self.post_message(self.Show(screen, self.focused.instrument.name))

    def action_pause(self) -> None:
        if isinstance(self.focused, InstrumentCard):
            self.toggle_pause(self.focused.instrument.name)

    def action_acknowledge(self) -> None:
        steering.acknowledge_alert(self)

    def action_note(self) -> None:
        if isinstance(self.focused, InstrumentCard):
            steering.note_event(self, self.focused.instrument.name)
