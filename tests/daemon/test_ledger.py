import logging
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from mzwatch import ConfigError, MzwatchError
from mzwatch_daemon import logs
from mzwatch_daemon.ledger import control, store, views
from mzwatch_daemon.ledger.store import Ledger


@pytest.fixture
def state(tmp_path):
    with Ledger.create(tmp_path) as ledger:
        for label, state in (("a_1%", "done"), ("B", "queued"), ("c", "running"), ("ab1", "failed")):
            ledger.add_job(instrument="lc", analysis="qc", input=label, label=label, state=state)
    return tmp_path


def test_jobs_are_listed_active_first_and_searched_as_plain_text(state):
    with Ledger.open(state) as ledger:
        found = [views.find_job_ids(ledger, words) for words in ([], ["A_1%"], ["b", "QUEUED"], ["'; DROP TABLE jobs"])]
    assert found == [[3, 2, 4, 1], [1], [2], []]


def test_someone_who_may_not_write_can_look_but_not_act(state, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)
    before = sorted(state.iterdir())
    with Ledger.open(state) as ledger:
        assert (len(ledger.jobs()), sorted(state.iterdir())) == (4, before)
        with pytest.raises(MzwatchError, match="you may look but not act"):
            control.cancel(ledger, 2)


@pytest.mark.parametrize("beside", [["-wal"], ["-wal", "-shm"]])
def test_someone_who_may_only_read_sees_the_jobs_in_a_log_that_was_left_behind(state, beside):
    script = """import os, pathlib, sys
from mzwatch_daemon.ledger.store import Ledger
if not os.getuid():
    os.setuid(65534)  # root may write anywhere
with Ledger.open(pathlib.Path(sys.argv[1])) as ledger:
    print(len(ledger.jobs()), ledger.writable)"""
    with Ledger.open(state) as ledger, tempfile.TemporaryDirectory() as left:
        ledger.add_job(instrument="lc", analysis="qc", input="e", label="e", state="done")
        for ending in ("", *beside):
            Path(shutil.copy(state / f"ledger.sqlite{ending}", left)).chmod(0o444)
        Path(left).chmod(0o555)
        assert subprocess.check_output([sys.executable, "-c", script, left], text=True) == "5 False\n"


def test_an_older_ledger_is_migrated_by_the_daemon_and_readable_before_that(state, monkeypatch):
    monkeypatch.setattr(store, "MIGRATIONS", (*store.MIGRATIONS, ("ALTER TABLE jobs ADD extra DEFAULT 7",)))
    for opener, writable in ((Ledger.open, False), (Ledger.create, True), (Ledger.open, True)):
        with opener(state) as ledger:
            assert (ledger.value("SELECT sum(extra) FROM jobs"), ledger.writable) == (28, writable)
    monkeypatch.undo()
    with pytest.raises(ConfigError, match="Upgrade mzwatch"):
        Ledger.create(state)


def test_a_damaged_ledger_is_our_error(state):
    Ledger.path_in(state).write_bytes(b"junk" * 1000)
    with pytest.raises(MzwatchError, match="cannot be used"):
        Ledger.open(state)


def test_logs_stay_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "LOG_BYTES", 200)
    logger = logging.getLogger("mzwatch_daemon")
    monkeypatch.setattr(logger, "handlers", [])
    logs.start_logging(tmp_path)
    for number in range(40):
        logger.info("line %d", number)
        logs.write_job_log(tmp_path, 1, f"{number} " + "x" * 100_000)
    logger.handlers[0].close()
    assert len(list((tmp_path / "logs").glob("daemon.log*"))) == 6
    text = views.job_log(tmp_path, 1)
    assert (len(text) <= 2**20, " 0 x" in text, " 39 x" in text) == (True, True, True)
