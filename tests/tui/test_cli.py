import json
import subprocess
import sys
from pathlib import Path

import pytest

from mzwatch_tui.cli import call


@pytest.fixture
def mzwatch(site, capsys):
    def run(line, status=0):
        assert call(line.split()) == status
        return capsys.readouterr()

    return run


def test_what_init_writes_passes_check_and_is_never_overwritten(mzwatch):
    mzwatch("init")
    assert "is valid" in mzwatch("check").out
    assert "exists already" in mzwatch("init", 2).err


def test_check_names_the_file_and_key_and_suggests_the_nearest(mzwatch):
    mzwatch("init")
    config = Path("mzwatch.toml")
    config.write_text(config.read_text().replace("settle_seconds", "setle_seconds"))
    message = mzwatch("check", 2).err
    assert all(
        part in message for part in ("mzwatch.toml", "instruments.my-instrument.setle_seconds", "'settle_seconds'")
    )


def test_status_gives_the_fixed_keys_and_check_fails_on_a_problem(site, mzwatch):
    mzwatch("init")
    jobs = json.loads(mzwatch("status --json").out)["jobs"]
    keys = {"id": 5, "instrument": "orbitrap", "analysis": "qc", "state": "failed", "result_dir": None}
    assert jobs[4].items() >= (keys | {"error": "the file is cut short"}).items()
    assert "\x1b" not in mzwatch("status").out
    assert mzwatch("status --check").out.strip() == "OK"
    site.execute("UPDATE daemon SET heartbeat = 1")
    assert "PROBLEM" in mzwatch("status --check", 1).out


def test_inspect_counts_a_run(mzwatch):
    summary = json.loads(mzwatch("inspect in/day4.mzML --json").out)
    assert (summary["spectra"], summary["total_peaks"], summary["last_rt_min"]) == (201, 402, 10)


def test_run_takes_a_profiles_settings_and_flags_override_them(mzwatch):
    mzwatch("init")
    config = Path("mzwatch.toml")
    config.write_text(config.read_text().replace('\nkind = "qc"', '\nkind = "qc"\ntolerance_ppm = 7\nmin_height = 5'))
    mzwatch("run qc in/day4.mzML --out new --config mzwatch.toml --instrument my-instrument --min-height 9")
    settings = json.loads(Path("new/result.json").read_text())["settings"]
    assert (settings["tolerance_ppm"], settings["min_height"]) == (7, 9)


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("run qc absent.mzML --out new", 1, "absent.mzML"),
        ("run qc in/day4.mzML --out out/day4", 2, "not an empty folder"),
        ("run qc in/day4.mzML --out new --tolerance-ppm -1", 2, "--tolerance-ppm"),
        ("run qc in/day4.mzML --out new --tolerance 1", 2, "--tolerance"),
        ("run qc --out new", 2, "no input"),
        ("view out", 1, "Choose one"),
        ("view out/day4", 2, "needs a terminal"),
        ("daemon --config absent.toml", 2, "absent.toml"),
    ],
)
def test_a_mistake_gives_its_exit_status_and_cause_and_leaves_nothing(mzwatch, line, status, words):
    said = mzwatch(line, status)
    assert words in said.err
    assert not said.out
    assert not Path("new").exists()


@pytest.mark.parametrize("arguments", [["--help"], ["status"], ["run", "--help"]])
def test_quick_commands_import_nothing_heavy(mzwatch, arguments):
    mzwatch("init")
    code = "import sys; from mzwatch_tui.cli import call; call(sys.argv[1:]); print(*sys.modules, file=sys.stderr)"
    loaded = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=True).stderr
    assert "mzwatch_tui.cli" in loaded.split()
    assert not {"pandas", "numba", "scipy", "textual", "matplotlib"} & set(loaded.split())


def test_completion_knows_the_commands_and_an_analysiss_flags(mzwatch):
    mzwatch("--install-completion --shell bash --output completion")
    script = Path("completion").read_text()
    assert "reprocess" in script
    assert "--repetition-rate" in script
