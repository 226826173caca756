"""Start queued jobs, and keep the ledger true to what is running."""

import hashlib
import json
import logging
import time
from collections import Counter
from pathlib import Path

from mzwatch_daemon.intake import Intake
from mzwatch_daemon.jobs.destinations import conversion_folder, remove_drafts, result_folder, run_folder
from mzwatch_daemon.jobs.orders import Executor, Order, Report, Source
from mzwatch_daemon.ledger.store import Job, Ledger
from mzwatch_daemon.logs import write_job_log
from mzwatch_daemon.outcomes import Outcomes
from mzwatch_daemon.profiles import Config, Instrument, Step, matcher

log = logging.getLogger(__name__)


class Scheduler:
    def __init__(self, ledger: Ledger, executor: Executor, config: Config, config_path: Path, *, once: bool) -> None:
        self.config = config
        self.running: dict[int, Job] = {}
        self._ledger, self._executor, self._config_path, self._once = ledger, executor, config_path, once
        self._last_served: dict[str, float] = {}

    def reconcile(self) -> None:
        """Stop the jobs that were cancelled or taken back, and settle those that a dead daemon left running."""
        recorded = {job.id: job for job in self._ledger.jobs("WHERE state = 'running'")}
        for job_id in self.running.keys() - recorded.keys():
            self._executor.stop(job_id)
            self._outcomes().withdrawn(self.running.pop(job_id))
        for job_id in recorded.keys() - self.running.keys():
            self._outcomes().interrupted(recorded[job_id])

    def stop_all(self) -> None:
        """Running jobs go back to the queue."""
        self._executor.close()
        self.running.clear()
        self.reconcile()

    def take(self, report: Report) -> None:
        if report.log:
            write_job_log(self._ledger.state_dir, report.job_id, report.log)
        if report.job_id not in self.running:
            return
        if report.ended:
            self._outcomes().ended(self.running.pop(report.job_id), report)
        elif report.progress is not None:
            query = "UPDATE jobs SET progress = ?, note = ? WHERE id = ? AND state = 'running'"
            self._ledger.execute(query, report.progress, report.step, report.job_id)

    def open_instruments(self) -> list[str]:
        """Those whose jobs may start."""
        rows = self._ledger.rows("SELECT name FROM instruments WHERE NOT paused AND offline = ''")
        return [name for (name,) in rows if name in self.config.instruments]

    def dispatch(self, surveyed: set[str]) -> None:
        """Fill the free workers. Instruments take turns, so that one's backlog never starves another."""
        names = [name for name in self.open_instruments() if name in surveyed]
        while names and len(self.running) < self.config.workers and not self._executor.problem:
            load = Counter(job.instrument for job in self.running.values())
            name = min(names, key=lambda name: (load[name], self._last_served.get(name, 0)))
            with self._ledger.transaction():
                job = self._next_job(name)
                order = job and self._reserve(job, self.config.instruments[name])
            if job is None:
                names.remove(name)
            elif order:
                self._last_served[name] = time.monotonic()
                self.running[job.id] = job._replace(result_dir=order.result_dir)
                self._start(job, order)

    def _start(self, job: Job, order: Order) -> None:
        log.info("job %d started: %s of %s", job.id, job.analysis, job.input)
        inputs = ", ".join(source.path for source in order.sources)
        write_job_log(
            self._ledger.state_dir, job.id, f"started (attempt {job.attempts + 1}): {job.analysis} of {inputs}"
        )
        try:
            self._executor.start(order)
        except OSError as error:
            self.take(Report(job.id, ended=True, fault="passing", error=f"No worker could be started ({error})."))

    def _next_job(self, name: str) -> Job | None:
        """By priority, then single runs before pools, then oldest first. A pool never runs beside itself."""
        now = time.time()
        due = "state = 'waiting' AND instrument = ? AND not_before BETWEEN 1 AND ?"
        self._ledger.execute(f"UPDATE jobs SET state = 'queued' WHERE {due}", name, now)
        busy = {(job.instrument, job.analysis, job.input) for job in self.running.values()}
        clauses = (
            "WHERE state = 'queued' AND instrument = ? AND not_before <= ? ORDER BY priority DESC, pooled, id LIMIT ?"
        )
        jobs = self._ledger.jobs(clauses, name, now, 2 * len(busy) + 1)
        return next((job for job in jobs if (name, job.analysis, job.input) not in busy), None)

    def _reserve(self, job: Job, instrument: Instrument) -> Order | None:
        """Mark the job as running, with the folder that it will fill; or end it, if there is nothing to do."""
        step = instrument.step(job.analysis)
        if step and step.pool and not job.pooled and not job.started and job.fingerprint:
            Intake(self._ledger, job.instrument, instrument).join_pool(step, job)
            return None
        runs = self._runs_of(job, instrument, step) if step else []
        if step is None or not runs:
            error = "The folder has no finished run left." if step else f"The profile no longer has '{job.analysis}'."
            self._ledger.update_job(job.id, state="cancelled", error=error, note="", finished=time.time())
            return None
        fingerprint = hashlib.sha256(json.dumps(runs).encode()).hexdigest() if job.pooled else job.fingerprint
        if job.pooled and not job.fingerprint and self._repeats_last_result(job, fingerprint):
            self._ledger.execute("DELETE FROM jobs WHERE id = ?", job.id)
            return None
        remove_drafts(job)
        folder = result_folder(self._ledger, instrument, job)
        starting = {"state": "running", "started": time.time(), "progress": 0, "note": "starting", "result_dir": folder}
        if job.pooled:
            starting["fingerprint"] = fingerprint
            starting["acquired"] = max(acquired for _, _, acquired in runs)
            starting["label"] = f"{instrument.relative(job.input)}/* ({len(runs)} run{'s' * (len(runs) > 1)})".lstrip(
                "/"
            )
        self._ledger.update_job(job.id, **starting)
        settings = json.loads(json.dumps(step.settings, default=str))
        self._ledger.execute(
            "INSERT OR REPLACE INTO details (job_id, settings) VALUES (?, ?)", job.id, json.dumps(settings)
        )
        return Order(
            job_id=job.id,
            kind=step.kind,
            settings=settings,
            config=str(self._config_path),
            sources=[self._source(instrument, path, fingerprint) for path, fingerprint, _ in runs],
            pooled=bool(job.pooled),
            result_dir=str(folder),
            queued=job.queued,
            converter=instrument.converter,
            converter_minutes=instrument.converter_minutes,
            time_limit_minutes=self.config.time_limit_minutes,
            memory_limit_mb=self.config.memory_limit_mb,
        )

    def _repeats_last_result(self, job: Job, fingerprint: str) -> bool:
        clauses = "WHERE input = ? AND instrument = ? AND analysis = ? AND +state = 'done' ORDER BY id DESC LIMIT 1"
        last = self._ledger.jobs(clauses, job.input, job.instrument, job.analysis)
        return bool(last) and last[0].fingerprint == fingerprint

    def _runs_of(self, job: Job, instrument: Instrument, step: Step) -> list[tuple[str, str, float]]:
        if not job.pooled:
            return [(job.input, job.fingerprint, job.acquired)]
        query = "SELECT path, fingerprint, acquired FROM runs WHERE instrument = ? AND folder = ? AND NOT too_old"
        rows = self._ledger.rows(query, job.instrument, job.input)
        return sorted(row for row in rows if step in instrument.steps_for(row[0]))

    def _source(self, instrument: Instrument, path: str, fingerprint: str) -> Source:
        if not instrument.converter or not matcher(instrument.converter_patterns)(instrument.relative(path)):
            return Source(path, fingerprint)
        home = run_folder(self._ledger, instrument, path)
        return Source(path, fingerprint, str(conversion_folder(home, fingerprint, instrument.converter)))

    def _outcomes(self) -> Outcomes:
        return Outcomes(self._ledger, self.config, once=self._once)
