"""Where a job's result and a run's conversion go."""

import hashlib
import itertools
import json
import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from mzwatch.readers.names import run_name
from mzwatch_daemon.ledger.store import Job, Ledger
from mzwatch_daemon.profiles import Instrument


def draft_prefix(job_id: int) -> str:
    return f".partial-{job_id}-"


def remove_drafts(job: Job) -> None:
    if job.result_dir:
        with suppress(OSError):
            for draft in Path(job.result_dir).parent.glob(f"{draft_prefix(job.id)}*"):
                shutil.rmtree(draft, ignore_errors=True)
            Path(job.result_dir).parent.rmdir()  # only if nothing else is in it


def _mirrored(instrument: Instrument, folder: Path) -> Path:
    inside = folder.is_relative_to(instrument.watch)
    return instrument.output / folder.relative_to(instrument.watch) if inside else instrument.output


def run_folder(ledger: Ledger, instrument: Instrument, path: str) -> Path:
    """Named after the run. Where a.mzML has that name already, a.raw gets its whole file name."""
    run = Path(path)
    short = _mirrored(instrument, run.parent) / (run_name(run).strip(".") or run.name)
    if len(os.fsencode(short.name)) > 255:
        return short.with_name(run.name)
    query = "SELECT input, result_dir FROM jobs WHERE result_dir > ? AND result_dir < ? ORDER BY id"
    rows = ledger.rows(query, f"{short}{os.sep}", f"{short}{chr(ord(os.sep) + 1)}")
    owner = next((other for other, result in rows if Path(result).parent == short), path)
    return short if owner == path else short.with_name(run.name)


def result_folder(ledger: Ledger, instrument: Instrument, job: Job) -> Path:
    """The first free of NAME, NAME.2, NAME.3. A result never replaces or moves an earlier one."""
    home = (
        _mirrored(instrument, Path(job.input)) / "pooled" if job.pooled else run_folder(ledger, instrument, job.input)
    )
    names = itertools.chain([job.analysis], (f"{job.analysis}.{version}" for version in itertools.count(2)))
    reserved = "SELECT 1 FROM jobs WHERE result_dir = ? AND id != ?"
    return next(
        folder
        for folder in (home / name for name in names)
        if not ledger.value(reserved, folder, job.id) and not os.path.lexists(folder)
    )


def conversion_folder(run_folder: Path, fingerprint: str, command: Sequence[str]) -> Path:
    """A changed run, or a changed command, is converted anew."""
    return run_folder / "converted" / hashlib.sha256(json.dumps([fingerprint, command]).encode()).hexdigest()[:12]
