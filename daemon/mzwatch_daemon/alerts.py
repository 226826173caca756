"""Deliver the ledger's alerts, through Apprise or a command. URLs and commands hold secrets, so neither is logged."""

import hashlib
import logging
import os
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import SecretStr

from mzwatch.errors import MzwatchError
from mzwatch.results.formatting import printable
from mzwatch_daemon.ledger import views
from mzwatch_daemon.ledger.store import Ledger
from mzwatch_daemon.profiles import Alerts

log = logging.getLogger(__name__)

_GIVE_UP_SECONDS = 24 * 3600
_LISTED = 20
Channel = Callable[[str, str], bool]


def apprise_for(url: SecretStr) -> Any:
    """None where Apprise does not know the URL."""
    import apprise

    for name in ("apprise", "urllib3", "requests"):
        logging.getLogger(name).handlers = [logging.NullHandler()]
        logging.getLogger(name).propagate = False
    sender = apprise.Apprise()
    return sender if sender.add(url.get_secret_value()) else None


def _notify(url: SecretStr, title: str, body: str) -> bool:
    sender = apprise_for(url)
    return sender is not None and bool(sender.notify(title=title, body=body, body_format="text", notify_type="warning"))


def _call(command: Sequence[str], title: str, body: str) -> bool:
    environment = {**os.environ, "MZWATCH_TITLE": title, "MZWATCH_MESSAGE": body[:10_000]}
    text = f"{title}\n{body}\n".encode()
    nowhere = subprocess.DEVNULL  # a pipe would be waited on for as long as a child that it leaves behind lives
    return not subprocess.run(
        command, input=text, env=environment, stdout=nowhere, stderr=nowhere, timeout=60
    ).returncode


def _message(alerts: list[views.Alert]) -> tuple[str, str]:
    """Alerts that come together go as one message, so that a bad night is not a thousand e-mails."""
    first = alerts[0]
    subject = f"{len(alerts)} alerts" if len(alerts) > 1 else f"{first.instrument} {first.kind}".strip()
    lines = [printable(f"{alert.instrument}: {alert.message}".removeprefix(": ")) for alert in alerts[:_LISTED]]
    if len(alerts) > _LISTED:
        lines.append(f"and {len(alerts) - _LISTED} more; see mzwatch status.")
    return f"mzwatch: {subject}", "\n".join(lines)


class Courier(threading.Thread):
    """A thread of its own, so that a slow mail server never holds up a job."""

    def __init__(self, state_dir: Path, settings: Alerts) -> None:
        super().__init__(name="alerts", daemon=True)
        self.settings = settings
        self._state_dir, self._stopping = state_dir, threading.Event()
        self._failures: dict[str, tuple[int, float]] = {}

    def stop(self) -> None:
        """After one last round."""
        self._stopping.set()
        self.join(10)

    def run(self) -> None:
        with Ledger.create(self._state_dir) as ledger:
            while True:
                last = self._stopping.wait(1)
                try:
                    self._deliver(ledger)
                except MzwatchError as error:
                    log.error("alerts cannot be delivered: %s", error)
                if last:
                    return

    def _channels(self) -> dict[str, tuple[str, Channel]]:
        """By a short digest, which marks an alert as sent there: what to call it in the log, and how to send."""
        channels: dict[str, tuple[str, Channel]] = {}
        for position, url in enumerate(self.settings.urls, 1):
            digest = hashlib.sha256(url.get_secret_value().encode()).hexdigest()[:6]
            channels[f"<{digest}>"] = f"alerts.urls[{position}]", partial(_notify, url)
        if self.settings.command:
            channels["<command>"] = "alerts.command", partial(_call, self.settings.command)
        return channels

    def _deliver(self, ledger: Ledger) -> None:
        pending = views.alerts(ledger, "WHERE pending ORDER BY id")
        if not pending:
            return
        channels, batch = self._channels(), f"pending AND id <= {pending[-1].id}"
        for mark, (name, channel) in channels.items():
            unsent = views.alerts(ledger, f"WHERE {batch} AND NOT instr(sent_to, ?) ORDER BY id", mark)
            if unsent and self._send(mark, name, channel, unsent):
                ledger.execute(
                    f"UPDATE alerts SET sent_to = sent_to || ?1 WHERE {batch} AND NOT instr(sent_to, ?1)", mark
                )
        everywhere = " AND ".join(["1", *("instr(sent_to, ?)" for _ in channels)])
        over = f"{batch} AND (({everywhere}) OR time < ?)"
        ledger.execute(f"UPDATE alerts SET pending = 0 WHERE {over}", *channels, time.time() - _GIVE_UP_SECONDS)

    def _send(self, mark: str, name: str, channel: Channel, alerts: list[views.Alert]) -> bool:
        failures, not_before = self._failures.get(mark, (0, 0.0))
        if time.monotonic() < not_before:
            return False
        try:
            sent = channel(*_message(alerts))
        except Exception:  # its text could quote the secret
            sent = False
        if sent:
            self._failures.pop(mark, None)
        else:
            wait = min(2 ** min(failures + 1, 10), 600)
            self._failures[mark] = failures + 1, time.monotonic() + wait
            log.warning("%s did not take an alert; trying again in %d s", name, wait)
        return sent
