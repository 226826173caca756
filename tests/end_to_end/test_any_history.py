"""Whatever happens to the folder and the daemon, each acquisition has one current result, and each pool is fresh."""

import os
import shutil
import signal
from pathlib import Path

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule, run_state_machine_as_test

import mzwatch
from tests.end_to_end.conftest import ENVIRONMENT, Facility

FOLDERS, NAMES = ("", "plate", "plate/old"), "abcde"
PLACES = st.builds(lambda folder, name: Path(folder, f"{name}.txt"), st.sampled_from(FOLDERS), st.sampled_from(NAMES))
PICKS = st.integers(0, 99)
EXAMPLES = int(os.environ.get("MZWATCH_TEST_HISTORIES", "4"))


class History(RuleBasedStateMachine):
    def __init__(self, home):
        super().__init__()
        self.site, self.values, self.clock = Facility(home), 20, 1e9
        pool = '[[instruments.lc.analyses]]\nkind = "tally"\npool = true'
        self.site.configure("", 'sample_sheets = ["*.csv"]', 'kind = "tally"', pool, workers=2)
        self.site.drop("notes.doc")  # an emptied folder counts as offline
        self.arrive(Path("a.txt"))
        self.site.start()

    def runs(self):
        return sorted(self.site.incoming.rglob("*.txt"))

    def pick(self, at):
        return self.runs()[at % len(self.runs())]

    def place(self, place):
        (path := self.site.incoming / place).parent.mkdir(parents=True, exist_ok=True)
        return path

    def stamp(self, path):
        self.clock += 60
        os.utime(path, (self.clock, self.clock))

    @rule(place=PLACES)
    def arrive(self, place):
        """All have one size, so each is doubtful. It may replace another."""
        self.values += 1
        self.stamp(self.site.drop(place, f"value {self.values}"))

    @precondition(runs)
    @rule(at=PICKS, place=PLACES)
    def move(self, at, place):
        self.pick(at).replace(self.place(place))

    @precondition(runs)
    @rule(at=PICKS, place=PLACES, keep_time=st.booleans())
    def copy(self, at, place, keep_time):
        if self.pick(at) != self.place(place):
            (shutil.copy2 if keep_time else shutil.copyfile)(self.pick(at), self.place(place))

    @precondition(runs)
    @rule(at=PICKS)
    def touch(self, at):
        self.stamp(self.pick(at))

    @precondition(runs)
    @rule(at=PICKS)
    def delete(self, at):
        self.pick(at).unlink()

    @rule(folder=st.sampled_from(FOLDERS), listed=st.sets(st.sampled_from(NAMES)))
    def change_sheet(self, folder, listed):
        sheet = self.place(Path(folder, "sheet.csv"))
        if listed:
            sheet.write_text("\n".join(["run", *sorted(listed)]))
            self.stamp(sheet)
        else:
            sheet.unlink(missing_ok=True)

    @rule(wait=st.booleans())
    def kill(self, wait):
        self.site.stop(signal.SIGKILL)
        self.site.start(wait)

    @rule()
    def catch_it_at_work(self):
        """So that the next event meets a job under way, if there is any to do."""
        with_work = "SELECT 1 FROM jobs WHERE state = 'running' UNION SELECT 1 WHERE ?"
        rounds = iter(range(10, -1000, -1))
        self.site.until(lambda: self.site.read(lambda ledger: ledger.value(with_work, next(rounds) <= 0)))

    @rule()
    def check(self):
        jobs = self.site.settle()
        assert not [job for job in jobs if job.state == "failed"]
        done = [job for job in jobs if job.state == "done"]
        assert sorted(job.result_dir for job in done) == sorted(
            str(path.parent) for path in self.site.results.rglob("result.json")
        )
        singles = [(self.site.metrics(job)["value"], job) for job in done if not job.pooled]
        assert len({value for value, _ in singles}) == len(singles), "an acquisition was analysed twice"
        current = {value: job for value, job in singles if not job.superseded}
        for run in self.runs():
            assert Path(current[float(run.read_text().split()[1])].input).read_text() == run.read_text()
        pools = [job for job in done if job.pooled and not job.superseded]
        for folder in (self.site.incoming / name for name in FOLDERS):
            if fresh := self.fresh(folder):
                (job,) = (job for job in pools if job.input == str(folder))
                assert self.site.metrics(job) == fresh
                link = self.site.results / folder.relative_to(self.site.incoming) / "pooled/latest/tally-pooled"
                assert link.resolve() == Path(job.result_dir)

    def fresh(self, folder):
        """The metrics of its members, analysed by hand. Of copies, the first by name counts."""
        sheet = folder / "sheet.csv" if (folder / "sheet.csv").exists() else None
        runs = [run for run in sorted(folder.glob("*.txt")) if not sheet or run.stem in sheet.read_text().split()]
        members = sorted({run.read_text(): run for run in reversed(runs)}.values())
        return members and mzwatch.analyse("tally", members, sample_sheet=sheet).metrics

    def teardown(self):
        try:
            self.check()
            assert "Traceback" not in self.site.log()
        finally:
            self.site.stop(signal.SIGKILL)


@pytest.mark.timeout(150 * EXAMPLES)
def test_any_history_ends_with_one_result_for_each_acquisition_and_fresh_pools(tmp_path_factory, monkeypatch):
    monkeypatch.syspath_prepend(ENVIRONMENT["PYTHONPATH"])
    limits = settings(max_examples=EXAMPLES, stateful_step_count=40, phases=[Phase.generate])
    run_state_machine_as_test(lambda: History(tmp_path_factory.mktemp("history")), settings=limits)
