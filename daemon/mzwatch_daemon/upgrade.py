"""Tell the ledger what the profiles say, and give the first release's results the identities that later ones have."""

import json
import os
import time
from itertools import islice, permutations
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from mzwatch.analysis import Settings
from mzwatch.errors import MzwatchError
from mzwatch.readers.names import run_name
from mzwatch_daemon.config import step_settings
from mzwatch_daemon.identity import SettingsIdentity, digest_of, plain_values
from mzwatch_daemon.jobs.records import input_checksums, read_json
from mzwatch_daemon.ledger.contents import find_contents
from mzwatch_daemon.ledger.store import Job, Ledger
from mzwatch_daemon.pools import pool_fingerprint
from mzwatch_daemon.profiles import Config, Instrument, Step
from mzwatch_daemon.samples import run_key


def record_profiles(ledger: Ledger, config: Config, config_path: Path) -> None:
    ledger.execute("UPDATE daemon SET workers = ?, config_error = ''", config.workers)
    ledger.close_alert("config")
    ledger.execute("UPDATE instruments SET configured = 0")
    for name, instrument in config.instruments.items():
        _follow_mount(ledger, name, instrument.watch)
        ledger.execute(
            "INSERT INTO instruments (name, watch, output) VALUES (?1, ?2, ?3) "
            "ON CONFLICT (name) DO UPDATE "
            "SET configured = 1, surveyed = surveyed AND watch = ?2, watch = ?2, output = ?3",
            *(name, instrument.watch, instrument.output),
        )
        archive = "UPDATE instruments SET archive = ?1, archive_since = ?2 WHERE name = ?3 AND archive != ?1"
        if ledger.execute(archive, instrument.archive or "", time.time(), name).rowcount:
            ledger.execute("UPDATE contents SET archived = 0 WHERE instrument = ?", name)
            ledger.close_alert(f"archive:{name}")
        _record_steps(ledger, config_path, name, instrument)
    gone = "SELECT name FROM instruments WHERE NOT configured"
    ledger.execute(f"UPDATE alerts SET open = 0 WHERE open AND instrument IN ({gone})")


def _follow_mount(ledger: Ledger, name: str, watch: Path) -> None:
    """Where the same folder is watched under a new path, move all its runs at once. One by one would take minutes."""
    before = ledger.value("SELECT watch FROM instruments WHERE name = ?", name)
    if before in (None, "", str(watch)) or watch.is_relative_to(before) or Path(before).is_relative_to(watch):
        return
    sample = (Path(path) for (path,) in ledger.rows("SELECT path FROM runs WHERE instrument = ? LIMIT 20", name))
    if any(path.is_relative_to(before) and os.path.lexists(watch / path.relative_to(before)) for path in sample):
        paths = {
            "runs": ("path", "folder"),
            "sheets": ("path", "folder", "pool"),
            "jobs": ("input",),
            "contents": ("path",),
        }
        for table, columns in paths.items():
            moved = ", ".join(f"{column} = ?2 || substr({column}, length(?1) + 1)" for column in columns)
            inside = f"typeof({columns[0]}) = 'text' AND substr({columns[0]} || '/', 1, length(?1) + 1) = ?1 || '/'"
            ledger.execute(
                f"UPDATE OR IGNORE {table} SET {moved} WHERE {inside} AND +instrument = ?3", before, watch, name
            )


def _record_steps(ledger: Ledger, config_path: Path, name: str, instrument: Instrument) -> None:
    names = json.dumps([step.name for step in instrument.analyses])
    gone = "instrument = ? AND analysis NOT IN (SELECT value FROM json_each(?))"
    ledger.execute(f"DELETE FROM steps WHERE {gone}", name, names)
    for step in instrument.analyses:
        where, key = "WHERE instrument = ? AND analysis = ?", (name, step.name)
        ledger.execute("INSERT OR IGNORE INTO steps (instrument, analysis, added) VALUES (?, ?, ?)", *key, time.time())
        ledger.execute(f"UPDATE steps SET limits = ? {where}", json.dumps(step.plain_limits), *key)
        try:
            identity = SettingsIdentity.of(step.kind, step_settings(config_path, name, instrument, step))
        except MzwatchError:  # a file that it names has just gone, which its jobs will tell
            continue
        stored = ledger.value(f"SELECT identity FROM steps {where}", *key)
        if not stored or not SettingsIdentity.from_json(stored).is_like(identity):
            ledger.execute(f"UPDATE steps SET identity = ? {where}", identity.to_json(), *key)


def upgrade_results(ledger: Ledger, config_path: Path, name: str, instrument: Instrument) -> None:
    for step in instrument.analyses:
        old = """FROM jobs INDEXED BY jobs_by_method
            WHERE state = 'done' AND instrument = ? AND analysis = ? AND method = '' """
        if not ledger.value(f"SELECT 1 {old} LIMIT 1", name, step.name):
            continue
        try:
            settings = step_settings(config_path, name, instrument, step)
            identity = SettingsIdentity.of(step.kind, settings).hashed()
        except MzwatchError:
            continue
        for job in ledger.jobs(f"WHERE id IN (SELECT max(id) {old} AND pooled GROUP BY subject)", name, step.name):
            _upgrade_pool(ledger, job, instrument, step)
        mine = f"job_id IN (SELECT id {old})"
        query = f"SELECT settings_digest, settings, json_group_array(job_id) FROM details WHERE {mine} GROUP BY 1"
        for digest, stored, ids in ledger.rows(query, name, step.name):
            same = same_values(step.kind, json.loads(stored), settings) and _same_files(stored, digest, identity)
            method, digest = (identity.method, identity.digest) if same else (digest or "unknown", digest)
            listed = "IN (SELECT value FROM json_each(?))"
            ledger.execute(f"UPDATE jobs SET method = ? WHERE id {listed}", method, ids)
            ledger.execute(f"UPDATE details SET settings_digest = ? WHERE job_id {listed}", digest, ids)


def same_values(kind: str, stored: dict[str, Any], settings: Settings) -> bool:
    """Whether the profile gives what it gave then.

    The first release stored its defaults as if they had been given, and some defaults have changed since.
    """
    first_defaults = read_json(Path(__file__).with_name("first_defaults.json")).get(kind, {}).items()
    given = {k: v for k, v in stored.items() if k in settings.model_fields_set or (k, v) not in first_defaults}
    try:
        return plain_values(type(settings).model_validate(given)) == plain_values(settings)
    except (ValidationError, MzwatchError):
        return False


def _same_files(stored: str, digest: str, identity: SettingsIdentity) -> bool:
    """The old digest took the files' checksums in the order of the settings, which may have changed."""
    orders = islice(permutations(file.sha256 for file in identity.files), 720)
    return any(digest_of([json.loads(stored), checksums]) == digest for checksums in orders)


def _upgrade_pool(ledger: Ledger, job: Job, instrument: Instrument, step: Step) -> None:
    if ledger.value("SELECT members FROM jobs WHERE id = ?", job.id):
        return
    query = "SELECT path, fingerprint, acquired, content FROM runs WHERE instrument = ? AND folder = ? AND NOT too_old"
    runs = sorted(run for run in ledger.rows(query, job.instrument, job.input) if step in instrument.steps_for(run[0]))
    members = [(run_name(Path(run[0])), run[3]) for run in runs]
    if digest_of([run[:3] for run in runs]) == job.fingerprint:
        ledger.update_job(job.id, fingerprint=pool_fingerprint(members))
    else:  # runs have left since
        paths, where = input_checksums(read_json(Path(job.result_dir or "", "result.json"))), "name = ? AND path = ?"
        known = (one for path in paths for one in find_contents(ledger, f"WHERE {where}", run_key(path), path)[-1:])
        members = [(run_name(Path(one.path)), one.id) for one in known]
    ledger.update_job(job.id, members=json.dumps({"runs": members}))
