import io
import itertools
import json
import os
import signal
import subprocess
import time
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import psutil
import pytest

from benchmarks.harness import MZWATCH
from mzwatch_daemon.config import load_config
from mzwatch_daemon.ledger import views
from mzwatch_daemon.ledger.store import Ledger
from mzwatch_daemon.watching.tree import Tree
from mzwatch_tui.cli import call

ENVIRONMENT = {"PYTHONPATH": str(Path(__file__).parent / "plugin")}


class Facility:
    """A folder with a configuration, and the real daemon process on it."""

    def __init__(self, home):
        self.home, self.config = home, home / "mzwatch.toml"
        self.incoming, self.results, self.gate = home / "in", home / "out", home / "gate"
        self.incoming.mkdir()
        self.process, self.environment, self.serials = None, ENVIRONMENT, itertools.count()
        self.configure()

    def configure(self, top="", instrument="", analysis='kind = "probe"', more="", **overrides):
        keys = {"workers": 1, "rescan_seconds": 0.2, "retry_seconds": 0.2, "min_free_gb": 0}
        own = {"watch": "in", "output": "out", "patterns": ["*.txt"], "settle_seconds": 0.1}
        for key, value in overrides.items():
            (own if key in own else keys)[key] = value
        keys, own = ("\n".join(f"{key} = {json.dumps(value)}" for key, value in part.items()) for part in (keys, own))
        draft = self.home / "draft.toml"
        draft.write_text(
            f"{keys}\n{top}\n[instruments.lc]\n{own}\n{instrument}\n[[instruments.lc.analyses]]\n{analysis}\n{more}\n"
        )
        draft.replace(self.config)

    def command(self, *arguments, status=0):
        done = subprocess.run(
            [*MZWATCH, *map(str, arguments), "--config", self.config],
            capture_output=True,
            text=True,
            env=os.environ | self.environment,
            timeout=200,
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    def call(self, *arguments, status=0):
        """A command in this process, which is quicker. Gives all that it printed."""
        with redirect_stdout(io.StringIO()) as output, redirect_stderr(output):
            ended = call([*map(str, arguments), "--config", str(self.config)])
        assert ended == status, output.getvalue()
        return output.getvalue()

    def status(self):
        return json.loads(self.call("status", "--json"))["jobs"]

    def once(self):
        self.command("daemon", "--once")
        return self.jobs()

    def start(self, wait=True):
        with (self.home / "daemon.out").open("a") as output:
            command = [*MZWATCH, "daemon", "--config", self.config]
            self.process = subprocess.Popen(command, stderr=output, env=os.environ | self.environment)
        if wait:
            self.until(lambda: (state := self.read(views.daemon_state)).ready and state.pid == self.process.pid)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(60)

    def drop(self, name, text="value 1", unique=True):
        """A second line makes it an acquisition of its own, whatever else has this text."""
        path = self.incoming / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n{next(self.serials):04}" if unique else text)
        return path

    def acquire(self, name, value, day, more=""):
        """An mzML file for `tally`, whose run began on that day of 2005."""
        run = f'<run startTimeStamp="2005-01-{day:02}T12:00:00Z"><!-- value {value} {more} --></run>'
        return self.drop(name, f"<mzML>{run}</mzML>", unique=False)

    def settle(self):
        """Until the daemon has taken in the folder as it is, and has nothing left to do."""
        instrument = load_config(self.config).instruments["lc"]
        there = {(path, seen.fingerprint) for path, seen in Tree(instrument, []).walk(thorough=True)}

        def settled(ledger):
            known = "SELECT path, iif(settling, '', fingerprint) FROM runs UNION SELECT path, fingerprint FROM sheets"
            busy = "SELECT 'job', id FROM jobs WHERE state IN ('waiting', 'queued', 'running')"
            return set(ledger.rows(f"{known} UNION {busy}")) == there

        self.until(lambda: self.read(settled))
        return self.jobs()

    def current(self):
        """The results that count, by their labels."""
        return {job.label: job for job in self.jobs() if job.state == "done" and not job.superseded}

    def trend(self, analysis="tally"):
        return self.read(lambda ledger: views.trend(ledger, "lc", analysis, 1000))

    def manifest(self, job):
        return json.loads(Path(job.result_dir, "result.json").read_text())

    def read(self, view):
        with Ledger.open(self.home / "state") as ledger:
            return view(ledger)

    def jobs(self):
        return self.read(lambda ledger: ledger.jobs("ORDER BY id"))

    def states(self):
        return [job.state for job in self.jobs()]

    def alerts(self):
        return [alert.kind for alert in reversed(self.read(views.alerts))]

    def metrics(self, job):
        return self.manifest(job)["metrics"]

    def children(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def until(self, condition, seconds=120):
        deadline = time.monotonic() + seconds
        while not (outcome := condition()):
            assert time.monotonic() < deadline, f"{self.jobs()}\n{self.log()}"
            time.sleep(0.05)
        return outcome

    def reach(self, *states):
        self.until(lambda: self.states() == list(states))
        return self.jobs()

    def held(self):
        """Until a job is inside the probe."""
        return self.until(lambda: next((job for job in self.jobs() if job.note == "held"), None))

    def all_dead(self, processes):
        def dead(process):
            with suppress(psutil.NoSuchProcess):
                return process.status() == psutil.STATUS_ZOMBIE
            return True

        return self.until(lambda: all(map(dead, processes)), 10)

    def log(self):
        return (self.home / "daemon.out").read_text() if self.process else ""


@pytest.fixture
def facility(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ENVIRONMENT["PYTHONPATH"])
    facility = Facility(tmp_path)
    yield facility
    if facility.process:
        facility.process.kill()
        facility.process.wait()
        assert "Traceback" not in facility.log()
