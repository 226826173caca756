"""Turn what a watcher sees into jobs."""

import logging
import time
from pathlib import Path

from mzwatch_daemon.ledger.control import fresh_queue_entry
from mzwatch_daemon.ledger.store import PENDING, Job, Ledger
from mzwatch_daemon.profiles import Instrument, Step
from mzwatch_daemon.watching.tree import Sighting
from mzwatch_daemon.watching.watcher import Gone, News, Ready, Surveyed, TooOld, Waiting

log = logging.getLogger(__name__)


class Intake:
    def __init__(self, ledger: Ledger, name: str, instrument: Instrument) -> None:
        self._ledger, self._name, self._instrument = ledger, name, instrument

    def known_runs(self) -> dict[str, str]:
        """What a new watcher starts from."""
        known = dict(self._ledger.rows("SELECT path, fingerprint FROM runs WHERE instrument = ?", self._name))
        waiting = "SELECT input FROM jobs WHERE state = 'waiting' AND instrument = ? AND NOT not_before"
        return known | {path: "" for (path,) in self._ledger.rows(waiting, self._name)}

    def take(self, news: News) -> None:
        match news:
            case Waiting():
                self._wait(news)
            case Ready():
                self._admit(news.path, news.seen)
            case TooOld():
                self._remember(news.path, news.seen, too_old=True)
            case Gone():
                self.forget(news.path)
            case Surveyed():
                self._record_survey(news)

    def _wait(self, news: Waiting) -> None:
        """A run that changes takes its unfinished jobs back with it; the scheduler then stops those that run."""
        ledger, stalled = self._ledger, news.stalled
        ledger.execute("DELETE FROM runs WHERE instrument = ? AND path = ?", self._name, news.path)
        for step in self._instrument.steps_for(news.path):
            job = ledger.latest_job(self._name, news.path, step.name)
            if step.pool and any(not other.pool for other in self._instrument.steps_for(news.path)):
                continue
            same = job is not None and job.fingerprint == news.seen.fingerprint
            stalled |= bool(job and same and job.stalled)  # a restart does not end a stall
            waiting = {
                "state": "waiting",
                "not_before": 0,
                "progress": 0,
                "error": "",
                "note": news.reason,
                "stalled": stalled,
            }
            if job and same:
                if job.state == "waiting":
                    ledger.update_job(job.id, **waiting)
            elif job and job.state in PENDING:
                ledger.update_job(job.id, **_identity(news.seen), **waiting)
            elif job and job.state == "cancelled" and not job.queued:  # cancelled while it was being written
                ledger.update_job(job.id, **_identity(news.seen))
            else:
                self._add(step, news.path, **_identity(news.seen), **waiting)
        incident = f"stalled:{self._name}:{news.path}"
        if not stalled:
            ledger.close_alert(incident)
        elif ledger.value("SELECT 1 FROM jobs WHERE input = ? AND state = 'waiting'", news.path):
            message = f"{self._instrument.relative(news.path)} has stalled: {news.reason}"
            ledger.raise_alert(incident, self._name, "stalled", message)

    def _admit(self, path: str, seen: Sighting) -> None:
        self._remember(path, seen, too_old=False)
        self._ledger.close_alert(f"stalled:{self._name}:{path}")
        for step in self._instrument.steps_for(path):
            job = self._ledger.latest_job(self._name, path, step.name)
            same = job is not None and job.fingerprint == seen.fingerprint
            if step.pool:
                self.refresh_pool(step, str(Path(path).parent))
            elif job and (job.state == "waiting" or (job.state in PENDING and not same)):
                self._ledger.update_job(job.id, **_identity(seen), **fresh_queue_entry())
            elif job and job.state == "cancelled" and not job.queued:
                self._ledger.update_job(job.id, **_identity(seen), queued=time.time())
            elif not same:
                self._add(step, path, **_identity(seen), **fresh_queue_entry())
        self._drop_waiting(path)  # those that stood in for a pool, or whose analysis has left the profile

    def refresh_pool(self, step: Step, folder: str, *, asked: bool = False) -> None:
        """At most one job of a pool is ever queued. It takes the runs that are there when it starts.

        One that nobody `asked` for has no fingerprint until then, and is dropped if it would repeat the last result.
        """
        job = self._ledger.latest_job(self._name, folder, step.name)
        if job is None or job.state != "queued":
            self._add(step, folder, pooled=True, fingerprint="asked" if asked else "", **fresh_queue_entry())

    def join_pool(self, step: Step, stand_in: Job) -> None:
        """For a waiting run that someone has asked to take as it is."""
        self._remember(stand_in.input, Sighting(stand_in.fingerprint, 0, stand_in.acquired), too_old=False)
        self._ledger.execute("DELETE FROM jobs WHERE id = ?", stand_in.id)
        self.refresh_pool(step, str(Path(stand_in.input).parent))

    def forget(self, path: str) -> None:
        """Results stay. A run that comes back gets only the analyses that it has not had."""
        self._ledger.execute("DELETE FROM runs WHERE instrument = ? AND path = ?", self._name, path)
        self._ledger.close_alert(f"stalled:{self._name}:{path}")
        self._drop_waiting(path)
        for job in self._ledger.jobs("WHERE input = ? AND instrument = ?", path, self._name):
            if job.state in PENDING:
                cancel_for_lost_input(self._ledger, job)

    def _drop_waiting(self, path: str) -> None:
        where = "input = ? AND instrument = ? AND +state = 'waiting' AND NOT started"
        self._ledger.execute(f"DELETE FROM jobs WHERE {where}", path, self._name)

    def _add(self, step: Step, path: str, **columns: object) -> None:
        label = self._instrument.relative(path)
        if columns.get("pooled"):
            label = f"{label}/*".lstrip("/")
        self._ledger.add_job(instrument=self._name, analysis=step.name, input=path, label=label, **columns)

    def queue(self, step: Step, path: str, seen: Sighting) -> None:
        """A new job for a run that is known to be ready."""
        self._add(step, path, **_identity(seen), **fresh_queue_entry())

    def _remember(self, path: str, seen: Sighting, *, too_old: bool) -> None:
        row = (self._name, path, str(Path(path).parent), seen.fingerprint, seen.modified, too_old)
        self._ledger.execute("INSERT OR REPLACE INTO runs VALUES (?, ?, ?, ?, ?, ?)", *row)

    def _record_survey(self, survey: Surveyed) -> None:
        self._ledger.execute(
            "UPDATE instruments SET offline = ?, surveyed = surveyed OR ? WHERE name = ?",
            *(survey.offline, not survey.offline, self._name),
        )
        log.info("%s: %s", self._name, f"offline: {survey.offline}" if survey.offline else "online")
        for kind, reason in (("offline", survey.offline), ("unreadable", survey.unreadable)):
            if reason:
                self._ledger.raise_alert(f"{kind}:{self._name}", self._name, kind, f"{kind}: {reason}")
            else:
                self._ledger.close_alert(f"{kind}:{self._name}")


def _identity(seen: Sighting) -> dict[str, object]:
    return {"fingerprint": seen.fingerprint, "acquired": seen.modified}


def cancel_for_lost_input(ledger: Ledger, job: Job) -> None:
    error = f"{job.input} was deleted or moved before its analysis ended."
    now = time.time()
    ledger.update_job(
        job.id, state="cancelled", fingerprint="", stalled=0, note="", error=error, queued=now, finished=now
    )
