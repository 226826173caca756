"""What follows a job's end: publish its result, try it again, or fail it."""

import json
import logging
import os
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from mzwatch.errors import OutputError, writing
from mzwatch_daemon.intake import cancel_for_lost_input
from mzwatch_daemon.jobs.destinations import remove_drafts
from mzwatch_daemon.jobs.orders import Report, settings_digest
from mzwatch_daemon.ledger.control import fresh_queue_entry
from mzwatch_daemon.ledger.store import Job, Ledger
from mzwatch_daemon.logs import write_job_log
from mzwatch_daemon.profiles import Config
from mzwatch_daemon.verdicts import judge_from
from mzwatch_daemon.watching.tree import sight

log = logging.getLogger(__name__)

_LONGEST_WAIT_SECONDS = 600
_ACQUIRING_WAIT_SECONDS = 30


class Outcomes:
    def __init__(self, ledger: Ledger, config: Config, *, once: bool) -> None:
        self._ledger, self._config, self._once = ledger, config, once

    def ended(self, started: Job, report: Report) -> None:
        """The rename is the moment at which a job is done. If the daemon dies after it, `interrupted` finds it."""
        with self._ledger.transaction():
            job = self._ledger.job(started.id)
            if job and job.state == "running":
                if not report.fault:
                    report = _publish(job, report)
                if report.fault:
                    self._handle_fault(job, report)
                else:
                    self._record_result(job)
        self.withdrawn(started, quietly=True)

    def interrupted(self, job: Job) -> None:
        """The daemon stopped or died while the job ran. That is not the job's fault, so it costs no attempt."""
        remove_drafts(job)
        with self._ledger.transaction():
            if (now := self._ledger.job(job.id)) is None or now.state != "running":
                return
            if _manifest(job) is not None:
                self._record_result(job)
            else:
                self._ledger.update_job(job.id, state="queued", progress=0, note="")
                self._say(job, "interrupted, and queued again")

    def withdrawn(self, job: Job, *, quietly: bool = False) -> None:
        """Clear up after an attempt, and free its folder's name unless it is filled."""
        remove_drafts(job)
        self._ledger.execute("UPDATE jobs SET result_dir = NULL WHERE id = ? AND state != 'done'", job.id)
        if not quietly:
            self._say(job, "stopped: it was cancelled, or its run changed")

    def _record_result(self, job: Job) -> None:
        manifest = _manifest(job)
        if manifest is None:
            self._handle_fault(job, Report(job.id, fault="passing", error=f"{job.result_dir} cannot be read back."))
            return
        digest = settings_digest(manifest["settings"], [file["sha256"] for file in manifest["settings_files"]])
        self._ledger.execute(
            "INSERT OR REPLACE INTO details (job_id, settings, settings_digest, metrics) VALUES (?, ?, ?, ?)",
            *(job.id, json.dumps(manifest["settings"]), digest, json.dumps(manifest["metrics"])),
        )
        count = len(manifest["warnings"])
        note = f"{count} warning{'s' * (count > 1)}" if count else ""
        self._ledger.update_job(job.id, state="done", progress=1, note=note, error="", finished=time.time())
        self._ledger.close_alert(f"output:{job.instrument}")
        for earlier in self._ledger.jobs("WHERE input = ? AND instrument = ?", job.input, job.instrument):
            if earlier.analysis == job.analysis:
                self._ledger.close_alert(f"failed:{earlier.id}")
        self._say(job, f"done: {job.result_dir}")
        instrument = self._config.instruments.get(job.instrument)
        if instrument and (step := instrument.step(job.analysis)) and step.limits:
            judge_from(self._ledger, job, step.limits)

    def _handle_fault(self, job: Job, report: Report) -> None:
        if report.fault == "changed" and self._follow_change(job):
            return
        attempts, now = job.attempts + 1, time.time()
        wait = min(self._config.retry_seconds * 2 ** min(job.attempts, 20), _LONGEST_WAIT_SECONDS)
        again = report.fault != "bad" and attempts < self._config.max_attempts
        instrument = self._config.instruments.get(job.instrument)
        if report.fault == "output":
            self._ledger.raise_alert(f"output:{job.instrument}", job.instrument, "output", report.error)
            again |= not self._once
        elif report.fault == "acquiring" and instrument:
            again, wait = now - job.queued < instrument.stall_minutes * 60, min(wait, _ACQUIRING_WAIT_SECONDS)
        if again:
            state = "waiting" if report.fault in ("unfinished", "acquiring") else "queued"
            note = f"attempt {attempts + 1} at {time.strftime('%H:%M:%S', time.localtime(now + wait))}"
            columns = {"state": state, "not_before": now + wait, "note": note}
        else:
            columns = {"state": "failed", "finished": now, "note": ""}
            message = f"{job.analysis} of {job.label} failed: {report.error}"
            self._ledger.raise_alert(f"failed:{job.id}", job.instrument, "failed", message)
        self._ledger.update_job(job.id, attempts=attempts, progress=0, error=report.error, **columns)
        self._say(job, f"{'will be tried again' if again else 'failed'}: {report.error}")

    def _follow_change(self, job: Job) -> bool:
        """For a run that was replaced, deleted or cut off. False leaves it to the usual retries."""
        instrument = self._config.instruments.get(job.instrument)
        if job.pooled or instrument is None:
            return False
        seen = sight(job.input)
        run = "SELECT fingerprint FROM runs WHERE instrument = ? AND path = ?"
        if seen and seen.fingerprint == self._ledger.value(run, job.instrument, job.input) != job.fingerprint:
            self._ledger.update_job(job.id, fingerprint=seen.fingerprint, acquired=seen.modified, **fresh_queue_entry())
        elif seen is None and not os.path.lexists(job.input) and _has_entries(instrument.watch):
            cancel_for_lost_input(self._ledger, job)
        elif seen is None or seen.fingerprint != job.fingerprint:
            note = "it changed while it was analysed" if seen else "its folder is offline, or it was deleted"
            self._ledger.update_job(job.id, state="waiting", not_before=0, progress=0, note=note)
        else:
            return False
        self._say(job, "its run was changed, moved or cut off")
        return True

    def _say(self, job: Job, message: str) -> None:
        log.info("job %d %s", job.id, message)
        write_job_log(self._ledger.state_dir, job.id, message)


def _publish(job: Job, report: Report) -> Report:
    assert job.result_dir
    try:
        with writing(Path(job.result_dir)):
            Path(report.draft).rename(job.result_dir)
    except OutputError as error:
        return replace(report, fault="output", error=str(error))
    with suppress(OSError):  # the new name must outlast a power cut, as the ledger's entry will
        folder = os.open(Path(job.result_dir).parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    return report


def _manifest(job: Job) -> dict[str, Any] | None:
    try:
        return dict(json.loads(Path(job.result_dir or "", "result.json").read_bytes())) if job.result_dir else None
    except (OSError, ValueError):
        return None


def _has_entries(folder: Path) -> bool:
    try:
        with os.scandir(folder) as entries:
            return next(entries, None) is not None
    except OSError:
        return False
