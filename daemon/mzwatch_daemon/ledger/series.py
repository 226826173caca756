"""A series is the results of one analysis for one acquisition or experiment. Its newest supersedes the rest."""

import os
import secrets
from contextlib import suppress
from pathlib import Path

from mzwatch_daemon.ledger.control import ASKED, fresh_queue_entry
from mzwatch_daemon.ledger.store import Job, Ledger

LATEST = "latest"


def new_subject() -> str:
    return secrets.token_hex(8)


def queue_pool(
    ledger: Ledger, instrument: str, analysis: str, pool: str, label: str, *, asked: bool = False, not_before: float = 0
) -> None:
    """At most one job of a pool is ever queued. It takes the runs that are there when it starts.

    One that nobody `asked` for is dropped then if it would repeat the last result.
    """
    job = ledger.latest_job(instrument, pool, analysis)
    if job is None or job.state != "queued":
        columns = {"instrument": instrument, "analysis": analysis, "input": pool, "label": label, "pooled": True}
        columns |= {"subject": job.subject if job else new_subject(), "fingerprint": ASKED if asked else ""}
        ledger.add_job(
            **columns | fresh_queue_entry() | {"not_before": not_before, "acquired": job.acquired if job else 0}
        )
    elif asked:
        ledger.update_job(job.id, fingerprint=ASKED, not_before=0)
    elif job.fingerprint != ASKED:
        ledger.update_job(job.id, not_before=not_before)


def last_result(ledger: Ledger, job: Job) -> Job | None:
    return ledger.last_job("subject = ? AND analysis = ? AND +state = 'done'", job.subject, job.analysis)


def make_current(ledger: Ledger, job: Job) -> None:
    """It supersedes the rest of its series, and what its path held before unless that was acquired at another time."""
    other_time = """EXISTS (SELECT 1 FROM contents AS old, contents AS new WHERE old.id = jobs.content AND new.id = ?6
        AND old.stamped AND new.stamped AND abs(old.acquired - new.acquired) > 2)"""
    elsewhere = "EXISTS (SELECT 1 FROM runs WHERE runs.content = jobs.content AND path != ?3 AND content)"
    same_place = f"input = ?3 AND instrument = ?4 AND part IN ('', ?5) AND NOT {other_time} AND NOT {elsewhere}"
    values = job.subject, job.analysis, job.input, job.instrument, job.part, job.content
    first = None
    for other in ledger.jobs(f"WHERE analysis = ?2 AND (subject = ?1 OR ({same_place})) ORDER BY id", *values):
        ledger.close_alert(f"failed:{other.id}")
        if other.state == "done":
            first = first or (other.id if other.subject == job.subject else None)
            if other.id != first:
                ledger.close_alert(f"breach:{other.id}")
            if bool(other.superseded) != (other.id != job.id):
                ledger.update_job(other.id, superseded=other.id != job.id)
    link_latest(job)


def latest_path(job: Job, home: Path | None = None) -> Path:
    return (home or Path(job.result_dir or "").parent) / LATEST / job.analysis


def link_latest(job: Job, home: Path | None = None, *, replace: bool = True) -> None:
    """Point ``latest/ANALYSIS`` at the job's result. On a disk with no links, ``ANALYSIS.txt`` holds the way there."""
    link = latest_path(job, home)
    target, draft = os.path.relpath(job.result_dir or "", link.parent), link.with_name(f".{link.name}.new")
    with suppress(OSError):
        if not Path(job.result_dir or "").is_dir() or (os.path.lexists(link) and not (replace and link.is_symlink())):
            return
        if (link.parent / "result.json").exists():  # an analysis called "latest" has its result there
            return
        link.parent.mkdir(parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        try:
            draft.symlink_to(target)
        except OSError:
            draft.write_bytes(os.fsencode(f"{target}\n"))
            link = link.with_name(f"{link.name}.txt")
        draft.replace(link)
