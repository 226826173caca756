"""Reprocess an instrument's archive, which only ever happens when someone asks."""

from pathlib import Path

from mzwatch.errors import ConfigError, suggest
from mzwatch.readers.members import checksum
from mzwatch_daemon.config import load_config, step_settings
from mzwatch_daemon.intake import Intake
from mzwatch_daemon.jobs.orders import settings_digest
from mzwatch_daemon.ledger.control import acting
from mzwatch_daemon.ledger.store import PENDING, Job, Ledger
from mzwatch_daemon.watching.tree import Sighting


def reprocess_instrument(
    ledger: Ledger, config_path: Path, name: str, analysis: str | None, *, everything: bool
) -> int:
    """Queue each run that has no result under the present settings, or every run. Gives the number of new jobs."""
    instruments = load_config(config_path).instruments
    if name not in instruments:
        raise ConfigError(f"there is no instrument '{name}'", path=config_path, remedy=suggest(name, instruments))
    instrument = instruments[name]
    if analysis and not instrument.step(analysis):
        names = [step.name for step in instrument.analyses]
        raise ConfigError(f"{name} has no analysis '{analysis}'", path=config_path, remedy=suggest(analysis, names))
    digests = {}
    for step in instrument.analyses:
        if analysis in (None, step.name):
            settings = step_settings(config_path, name, instrument, step)
            checksums = [checksum(path) for path in settings.named_files()]
            digests[step.name] = settings_digest(settings.model_dump(mode="json"), checksums)

    def is_due(job: Job | None) -> bool:
        if job is None or job.state in PENDING:
            return job is None
        done_with = ledger.value("SELECT settings_digest FROM details WHERE job_id = ?", job.id)
        return everything or job.state != "done" or done_with != digests[job.analysis]

    intake, added = Intake(ledger, name, instrument), 0
    with acting(ledger):
        query = "SELECT path, folder, fingerprint, acquired FROM runs WHERE instrument = ? ORDER BY acquired, path"
        for path, folder, fingerprint, acquired in ledger.rows(query, name):
            for step in instrument.steps_for(path):
                if step.name in digests and is_due(ledger.latest_job(name, folder if step.pool else path, step.name)):
                    added += 1
                    if step.pool:
                        intake.refresh_pool(step, folder, asked=True)
                    else:
                        intake.queue(step, path, Sighting(fingerprint, 0, acquired))
        ledger.execute("UPDATE runs SET too_old = 0 WHERE instrument = ?", name)
    return added
