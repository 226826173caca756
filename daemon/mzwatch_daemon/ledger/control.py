"""What people may do to jobs and instruments. The daemon sees the changes in the ledger and follows them."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from mzwatch.errors import InputError, suggest
from mzwatch_daemon.ledger.store import PENDING, Job, Ledger, LedgerError


@contextmanager
def acting(ledger: Ledger) -> Iterator[None]:
    """One transaction, for someone who may write."""
    path = Ledger.path_in(ledger.state_dir)
    if not path.exists():
        raise LedgerError("there is no ledger yet", path=path, remedy="Start the daemon first.")
    if not ledger.writable:
        raise LedgerError(
            "you may look but not act", path=path, remedy="Acting needs write access to it and its folder."
        )
    with ledger.transaction():
        yield


def find_job(ledger: Ledger, job_id: int) -> Job:
    job = ledger.job(job_id) if 0 < job_id < 2**63 else None
    if job is None:
        raise InputError(f"there is no job {job_id}", remedy="`mzwatch status` lists the jobs.")
    return job


def _job_in(ledger: Ledger, job_id: int, states: tuple[str, ...], action: str) -> Job:
    job = find_job(ledger, job_id)
    if job.state not in states:
        allowed = f"{', '.join(states[:-1])} or {states[-1]}"
        raise InputError(f"job {job_id} is {job.state}", remedy=f"Only a {allowed} job can be {action}.")
    return job


def fresh_queue_entry() -> dict[str, object]:
    """The columns of a job that is to run as soon as a worker is free."""
    cleared = {"attempts": 0, "not_before": 0, "progress": 0, "stalled": 0, "note": "", "error": "", "finished": 0}
    return {"state": "queued", "queued": time.time(), **cleared}


def close_job_alerts(ledger: Ledger, job: Job) -> None:
    ledger.close_alert(f"failed:{job.id}")
    ledger.close_alert(f"stalled:{job.instrument}:{job.input}")


def retry(ledger: Ledger, job_id: int) -> None:
    """Run a job now, with the profile's present settings. For a waiting run that means: take it as it is."""
    with acting(ledger):
        job = _job_in(ledger, job_id, ("waiting", "queued", "failed", "cancelled"), "retried")
        latest = ledger.latest_job(job.instrument, job.input, job.analysis)
        if latest and latest.id != job.id and latest.state not in ("failed", "cancelled"):
            raise InputError(f"job {latest.id} has taken the place of job {job.id}", remedy="Act on that one.")
        ledger.update_job(job_id, **fresh_queue_entry())
        close_job_alerts(ledger, job)


def cancel(ledger: Ledger, job_id: int) -> None:
    with acting(ledger):
        job = _job_in(ledger, job_id, PENDING, "cancelled")
        ledger.update_job(job_id, state="cancelled", stalled=0, note="cancelled by hand", finished=time.time())
        close_job_alerts(ledger, job)


def reprocess(ledger: Ledger, job_id: int) -> int:
    """A new job for the same run and analysis, with the present settings. The earlier result stays."""
    with acting(ledger):
        job = _job_in(ledger, job_id, ("done", "failed", "cancelled"), "reprocessed")
        latest = ledger.latest_job(job.instrument, job.input, job.analysis) or job
        if latest.state in PENDING:
            return latest.id
        same = {name: getattr(latest, name) for name in ("instrument", "analysis", "input", "label", "pooled")}
        close_job_alerts(ledger, job)
        return ledger.add_job(**same, fingerprint=latest.fingerprint, acquired=latest.acquired, **fresh_queue_entry())


def set_priority(ledger: Ledger, job_id: int, priority: int) -> None:
    """Among one instrument's jobs, higher goes first. Instruments always take turns."""
    with acting(ledger):
        _job_in(ledger, job_id, PENDING, "given a priority")
        ledger.update_job(job_id, priority=max(-(10**6), min(priority, 10**6)))


def set_paused(ledger: Ledger, instrument: str, paused: bool) -> None:
    """A paused instrument's runs are still found and queued, and its running jobs finish."""
    with acting(ledger):
        if not ledger.execute("UPDATE instruments SET paused = ? WHERE name = ?", paused, instrument).rowcount:
            names = [name for (name,) in ledger.rows("SELECT name FROM instruments WHERE configured")]
            raise InputError(f"there is no instrument '{instrument}'", remedy=suggest(instrument, names))
