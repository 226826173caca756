"""Three real runs land slowly, the real daemon stitches them, and the terminal UI shows their peaks and spectrum."""

import threading
import time
from pathlib import Path

import pandas as pd

from mzwatch_tui.app import MonitorApp
from tests.pilots import drive, screen_text, see


def copy_slowly(sources, folder):
    """Each file stalls midway for longer than the quiet period."""
    for source in sources:
        content = source.read_bytes()
        with (folder / source.name).open("wb", buffering=0) as file:
            for piece in range(4):
                file.write(content[len(content) * piece // 4 : len(content) * (piece + 1) // 4])
                time.sleep(1 if piece == 1 else 0.05)


def test_real_runs_go_from_a_watched_folder_to_the_screen(facility, data):
    sources = sorted((data / "stitch").glob("batch04_QC17_rep0?_26?.mzML"))
    facility.configure(analysis='kind = "stitch"', patterns=["*.mzML"])
    facility.start()
    writer = threading.Thread(target=copy_slowly, args=(sources, facility.incoming))

    async def steps(pilot):
        await see(pilot, "No jobs yet")
        writer.start()
        await see(pilot, "waiting")
        await see(pilot, "3 done", seconds=200)
        for job in reversed(facility.jobs()):
            peaks = pd.read_csv(Path(job.result_dir, "peaks.tsv"), sep="\t")
            assert len(peaks) > 2030
            assert job.attempts == 0
            await pilot.press("enter")
            await see(pilot, f"stitch: {Path(job.input).stem}", f"{len(peaks):,}", "m/z")
            assert any("\u2801" <= character <= "\u28ff" for character in screen_text(pilot.app))
            await pilot.press("2")
            ions = peaks.query("noise_band == 0 and side_lobe == 0")
            await see(
                pilot, f"row 1 of {len(ions):,} ({len(peaks):,} in all)", f"{ions.mz[ions.intensity.idxmax()]:.5f}"
            )
            await pilot.press("escape", "down")

    drive(MonitorApp(facility.config, facility.home / "state"), steps)
    writer.join()
    assert facility.states() == ["done"] * 3
