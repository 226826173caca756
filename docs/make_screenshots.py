"""Run the demo, and write the pictures of its screens into images/."""

import asyncio
import tempfile
from pathlib import Path

from paint import paint
from textual.pilot import Pilot

from mzwatch.analysis import no_progress
from mzwatch_daemon.demo import Demo
from mzwatch_daemon.ledger.store import STATES, Ledger
from mzwatch_tui.app import MonitorApp

IMAGES = Path(__file__).with_name("images")
_BACK = ["escape", "escape"]
_TOUR = {
    "overview": ["2"],
    "trends": ["3", "i", "end", "enter"],
    "result": ["1", "/", *"srm done", "enter", "end", "enter", "2"],
    "raw": [*_BACK, "/", *"qc_day11", "enter", "v"],
}


async def _shoot(pilot: Pilot[None], name: str) -> None:
    await pilot.pause(0.2)
    paint(pilot.app.screen._compositor.render_strips(), IMAGES / f"{name}.png")


def _counts(demo: Demo) -> dict[str, int]:
    with Ledger.open(demo.state_dir) as ledger:
        return dict.fromkeys(STATES, 0) | dict(ledger.rows("SELECT state, count(*) FROM jobs GROUP BY state"))


async def _tour(demo: Demo) -> None:
    async with MonitorApp(Path("mzwatch.toml"), demo.state_dir).run_test(size=(110, 30)) as pilot:
        while not demo.all_written() and ((now := _counts(demo))["done"] < 14 or not now["running"]):
            await pilot.pause(0.1)
        await _shoot(pilot, "queue")
        while not demo.all_written() or any(_counts(demo)[state] for state in STATES[:3]):
            await pilot.pause(1)
        for name, keys in _TOUR.items():
            for key in keys:
                await pilot.press(key)
                await pilot.pause(0.1 if key.isalpha() and len(key) == 1 else 1.5)
            await pilot.pause(2)
            await _shoot(pilot, name)


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="demo-") as folder:
        show = Demo.prepare(Path(folder), no_progress)
        with show.running(seconds_per_file=4):
            asyncio.run(_tour(show))
