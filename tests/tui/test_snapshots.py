"""How each screen looks. After a wanted change: pytest tests/tui/test_snapshots.py --snapshot-update."""

import pytest

from tests.pilots import at_rest, see

RESULT = [("/day4\r", "1 match"), ("\r", "spray was weak")]
SCREENS = {
    "queue": [],
    "overview": [("2", "backlog")],
    "trends": [("3", "above 3")],
    "overlay": [("3", "above 3"), ("o", "Total ion current")],
    "job": [*RESULT[:1], ("l", "tolerance_ppm")],
    "summary": RESULT,
    "table": [*RESULT, ("2", "Trace of")],
    "row": [*RESULT, ("2", "Trace of"), ("\r", "Peptides, row 1")],
    "map": [*RESULT, ("4", "Plot 1"), ("n", "mass (Da)")],
    "raw": [*RESULT, ("v", "195.0877")],
    "help": [("?", "esc closes")],
    "question": [("c", "Cancel srm")],
    "light": [*RESULT, ("2", "Trace of"), ("T", "")],
}


@pytest.mark.parametrize(
    ("name", "width"), [*((name, 80) for name in SCREENS), *((name, 200) for name in ("queue", "overview", "table"))]
)
def test_screen(snap_compare, monitor, name, width):
    async def go_there(pilot):
        await see(pilot, "day1.mzML", "daemon up")
        for keys, text in SCREENS[name]:
            await pilot.press(*("enter" if key == "\r" else key for key in keys))
            await see(pilot, text)
            await at_rest(pilot)
        await at_rest(pilot)

    assert snap_compare(monitor(), terminal_size=(width, 24 if width == 80 else 60), run_before=go_there)
