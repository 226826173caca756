"""A facility's ledger and results, with fixed times and relative paths so that its screens never change."""

import json
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from mzwatch.results.evidence import Evidence
from mzwatch.results.folder import write_result
from mzwatch.results.model import Link, Plot, Provenance, Result, Series, Table
from mzwatch.simulate.mzml import Spectrum, write_mzml
from mzwatch_daemon.ledger.store import Ledger
from mzwatch_tui.app import MonitorApp

MAY_2024 = 1_714_550_400
MARKUP = "[bold]x[/]\x1b[31m.mzML"
TIMES = np.linspace(0, 10, 201)


def peak(at, height):
    return height * np.exp(-(((TIMES - at) / 0.3) ** 2))


def example_result(run, shift):
    peptides = pd.DataFrame(
        {
            "peptide": ["LVNELTEFAK", "YLYEIAR", "HLVDEPQNLIK", "[red]AEFVEVTK"],
            "protein": ["ALBU", "ALBU", "TRFE", "TRFE"],
            "rt_min": [2.0, 4.0, 6.0, 8.0],
            "area": [2e6, 9e6, 4e6, 1e5],
            "q_value": [0.001, 0.002, 0.008, 0.4],
        }
    )
    evidence = Evidence("Trace of {peptide}", "time (min)", "intensity")
    for row, (at, area) in enumerate(zip(peptides.rt_min, peptides.area, strict=True)):
        evidence.add(row, Series("y7", TIMES, peak(at, area)), Series.rules("borders", "marks", [at - 0.7, at + 0.7]))
    grid = np.arange(20_000.0)
    features = Series("", grid * 0.618034 % 1 * 10, 500 + 2500 * (grid / 20_000) ** 2, "points")
    proteins = pd.DataFrame({"protein": ["ALBU", "TRFE"], "peptides": [2, 1]})
    return Result(
        {"peptides": 3, "error_ppm": 1 + shift},
        ["The spray was weak."],
        {
            "peptides": Table("Peptides", peptides, "q_value <= 0.01", evidence),
            "proteins": Table("Proteins", proteins, link=Link("peptides", "protein", "protein")),
        },
        {
            "tic": Plot("Total ion current", "time (min)", "intensity", [Series("", TIMES, peak(4 + shift, 9e6))]),
            "map": Plot("Features", "time (min)", "mass (Da)", [features]),
        },
        provenance=Provenance(
            "qc", "0.1.0", "2024-05-01", 1.0, [{"run": run, "path": f"in/{run}.mzML", "sha256": "0"}], {}, []
        ),
    )


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Jobs 1 to 4 are done, the last with a breach; 5 failed, 6 waits, and 7 is queued."""
    monkeypatch.chdir(tmp_path)
    for name, value in {"TZ": "UTC", "LC_ALL": "C.UTF-8", "TERM": "xterm-256color"}.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("NO_COLOR", raising=False)
    time.tzset()
    Path("in").mkdir()
    signals = zip(TIMES, peak(4, 9e6), peak(7, 3e6), strict=True)
    spectra = [Spectrum(np.array([195.0877, 445.12]), np.array([a + 1e4, b + 1e4]), at) for at, a, b in signals]
    write_mzml(Path("in/day4.mzML"), spectra)
    with Ledger.create(Path("state")) as ledger:
        for name in ("orbitrap", "qtrap"):
            ledger.execute("INSERT INTO instruments (name, watch, free_gb) VALUES (?, 'in', 120)", name)

        def add(label, state, **more):
            more = {"instrument": "orbitrap", "analysis": "qc", "acquired": MAY_2024, "fingerprint": "f"} | more
            return ledger.add_job(input=f"in/{label}", label=label, state=state, **more)

        for day, shift in enumerate((0.0, 0.5, 0.2, 3.0), 1):
            result, when, verdict = (
                example_result(f"day{day}", shift),
                MAY_2024 + day * 86_400,
                ("pass", "fail")[day > 3],
            )
            write_result(result, Path(f"out/day{day}"))
            times = {"acquired": when, "started": when, "finished": when + 12}
            job = add(f"day{day}.mzML", "done", result_dir=f"out/day{day}", verdict=verdict, **times)
            findings = {"error_ppm": {"verdict": verdict, "reason": "above 3" * (day > 3), "lines": {"max": 3}}}
            details = map(json.dumps, ({"tolerance_ppm": 20}, result.metrics, findings))
            ledger.execute("INSERT INTO details VALUES (?, ?, '', ?, ?)", job, *details)
        add(MARKUP, "failed", error="the file is cut short")
        add("day6.mzML", "waiting", note="it has no closing tag yet")
        add("plate1.mzML", "queued", instrument="qtrap", analysis="srm")
        ledger.raise_alert("breach", "orbitrap", "breach", "day4.mzML: error_ppm is above 3")
        ledger.execute("UPDATE alerts SET time = ?", MAY_2024)
        beat = time.time() + 3600
        ledger.execute(
            "UPDATE daemon SET running = 1, ready = 1, workers = 2, started = ?, heartbeat = ?", MAY_2024, beat
        )
        yield ledger
    monkeypatch.undo()
    time.tzset()


@pytest.fixture
def monitor(site):
    return lambda **options: MonitorApp(Path("mzwatch.toml"), Path("state"), **options)
