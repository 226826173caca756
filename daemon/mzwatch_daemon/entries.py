"""Enter a result folder in the ledger."""

import json
from dataclasses import asdict
from datetime import datetime
from typing import Any

from mzwatch_daemon.identity import SettingsIdentity, digest_of
from mzwatch_daemon.ledger.store import Job, Ledger
from mzwatch_daemon.verdicts import acceptance


def own_findings(manifest: dict[str, Any], record: dict[str, Any]) -> dict[str, Any]:
    """What the analysis's own checks found. They follow the limits' checks in result.json."""
    own = manifest.get("checks", [])[len(record.get("limit_checks", ())) :]
    return {name: asdict(finding) for name, finding in acceptance(own).items()}


def as_finished(job: Job, manifest: dict[str, Any], record: dict[str, Any]) -> Job:
    """The job with what only its result can tell: its method, and the start time of a run that had to be converted."""
    if "identity" in record:
        job = job._replace(method=SettingsIdentity.from_plain(record["identity"]).method)
    started = next((entry["acquired"] for entry in manifest.get("inputs", ()) if entry.get("acquired")), None)
    if started and not job.pooled:
        job = job._replace(acquired=datetime.fromisoformat(started).timestamp())
    return job


def enter_result(ledger: Ledger, job: Job, manifest: dict[str, Any], record: dict[str, Any], finished: float) -> Job:
    """A result of the first release has no job.json. It gets its method from `upgrade`."""
    done = as_finished(job, manifest, record)
    if done.acquired != job.acquired and not job.part:
        ledger.execute("UPDATE contents SET acquired = ?, stamped = 1 WHERE id = ?", done.acquired, job.content)
    if "identity" in record:
        digest = SettingsIdentity.from_plain(record["identity"]).digest
    else:
        digest = digest_of([manifest["settings"], [file["sha256"] for file in manifest["settings_files"]]])
    found = {
        "settings": manifest["settings"],
        "metrics": manifest["metrics"],
        "findings": own_findings(manifest, record),
    }
    ledger.insert("details", job_id=job.id, settings_digest=digest, **{k: json.dumps(v) for k, v in found.items()})
    count = len(manifest["warnings"])
    columns = {"note": f"{count} warning{'s' * (count > 1)}" if count else "", "error": "", "finished": finished}
    ledger.update_job(
        job.id, state="done", progress=1, method=done.method, acquired=done.acquired, verdict="", **columns
    )
    return done._replace(state="done", verdict="")
