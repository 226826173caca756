from pathlib import Path

import pandas as pd
import pytest

from mzwatch_tui.app import ViewerApp
from mzwatch_tui.widgets.plot_view import PlotView
from tests.pilots import at_rest, drive, screen_text, see, until


@pytest.fixture
def viewer(site):
    return ViewerApp(Path("out/day4"), is_result=True)


async def page(pilot, key, text):
    await see(pilot, "The spray was weak.")
    await pilot.press(key)
    await see(pilot, text)
    await at_rest(pilot)


def test_a_table_opens_at_its_accepted_rows_and_the_cursor_draws_the_evidence(viewer):
    async def steps(pilot):
        await page(pilot, "2", "row 1 of 3 (4 in all)")
        await pilot.press("down")
        await see(pilot, "Trace of YLYEIAR")
        await pilot.press("a")
        await see(pilot, "row 1 of 4")
        await pilot.press("end")
        await see(pilot, "Trace of [red]AEFVEVTK")

    drive(viewer, steps)


def test_the_export_is_what_is_shown_after_a_filter_and_a_sort(viewer):
    async def steps(pilot):
        await page(pilot, "2", "row 1 of 3")
        await pilot.press("/", "ctrl+u", *"area > 3e6", "enter")
        await see(pilot, "row 1 of 2")
        await pilot.press("right", "s")
        await see(pilot, "area▲", "Trace of HLVDEPQNLIK")
        await pilot.press("e", "enter")
        await see(pilot, "Saved 2 rows")

    drive(viewer, steps)
    assert list(pd.read_csv("day4_peptides.tsv", sep="\t").peptide) == ["HLVDEPQNLIK", "YLYEIAR"]


def test_a_mistyped_column_is_named_and_the_rows_stay(viewer):
    async def steps(pilot):
        await page(pilot, "2", "row 1 of 3")
        await pilot.press("/", "ctrl+u", *"qvalue < 1", "enter")
        await see(pilot, "'qvalue'", "'q_value'", "LVNELTEFAK")

    drive(viewer, steps)


def test_a_summary_row_leads_to_its_members_and_back(viewer):
    async def steps(pilot):
        await page(pilot, "3", "enter: its members")
        await pilot.press("down", "enter")
        await see(pilot, "row 1 of 1 (4 in all)", "Trace of HLVDEPQNLIK")
        await pilot.press("escape")
        await see(pilot, "enter: its members")

    drive(viewer, steps)


def test_a_damaged_table_gives_a_message_and_the_other_pages_work(viewer):
    table = Path("out/day4/peptides.tsv")
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:3]))

    async def steps(pilot):
        await page(pilot, "2", "peptides.tsv")
        assert "LVNELTEFAK" not in screen_text(pilot.app)
        await pilot.press("3")
        await see(pilot, "ALBU")

    drive(viewer, steps)


def test_a_plot_zooms_pans_and_resets_by_keyboard_and_mouse(viewer):
    async def steps(pilot):
        await page(pilot, "4", "Plot 1 of 2")
        chart = pilot.app.focused
        low, high = whole = chart.view.x
        await pilot.press("+", "right")
        assert chart.view.x == pytest.approx((low + (high - low) * 3 / 8, low + (high - low) * 7 / 8))
        await pilot.mouse_down(chart, (40, 10))
        await pilot.hover(chart, (60, 10))
        await pilot.mouse_up(chart, (60, 10))
        assert chart.view.x[0] < low + (high - low) / 4
        await pilot.press("0")
        await until(pilot, lambda: chart.view.x == whole)

    drive(viewer, steps)


def test_a_dense_map_is_shaded_and_zooms_down_to_single_points(viewer):
    async def steps(pilot):
        await page(pilot, "4", "Plot 1 of 2")
        await pilot.press("n")
        await see(pilot, "mass (Da)", "▒")
        await pilot.press(*"+++++")
        await see(pilot, "●")
        assert "▒" not in screen_text(pilot.app)

    drive(viewer, steps)


def test_raw_data_shows_the_spectrum_at_the_cursor_and_a_typed_ions_chromatogram(site):
    async def steps(pilot):
        await see(pilot, "201 spectra", "Scan 81 at 4.000 min", "195.0877")
        await pilot.press("right")
        await see(pilot, "Scan 82 at 4.050 min")
        await pilot.press("t")
        await see(pilot, "Base peak")
        await pilot.press("m", *"445,12 5 ppm", "enter")
        await see(pilot, "m/z 445.1200 ± 5 ppm")
        trace = pilot.app.screen.upper.plot.series[0]
        assert (trace.x[trace.y.argmax()], trace.y.max()) == pytest.approx((7, 3.01e6))

    drive(ViewerApp(Path("in/day4.mzML"), is_result=False), steps)


def test_a_cut_run_gives_its_cause(site):
    Path("cut.mzML").write_bytes(Path("in/day4.mzML").read_bytes()[:9000])
    drive(ViewerApp(Path("cut.mzML"), is_result=False), lambda pilot: see(pilot, "cut short"))


def rendered(app):
    return [segment for strip in app.screen._compositor.render_strips() for segment in strip]


def test_ascii_draws_plots_with_ascii_alone(site):
    async def steps(pilot):
        await page(pilot, "2", "Trace of LVNELTEFAK")
        assert screen_text(pilot.app).isascii()
        assert "***" in screen_text(pilot.app)

    drive(ViewerApp(Path("out/day4"), is_result=True, ascii_only=True), steps)


def test_no_color_leaves_no_colour_but_still_marks_the_cursor(site, monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")

    async def steps(pilot):
        await page(pilot, "2", "Trace of LVNELTEFAK")
        styles = [segment.style for segment in rendered(pilot.app) if segment.style]
        assert all(colour is None or colour.is_default for style in styles for colour in (style.color, style.bgcolor))
        marked = [segment.text for segment in rendered(pilot.app) if segment.style and segment.style.reverse]
        assert "LVNELTEFAK" in "".join(marked)
        assert all(chart.frame for chart in pilot.app.screen.query(PlotView))

    drive(ViewerApp(Path("out/day4"), is_result=True), steps)


def test_a_number_is_never_shown_cut_and_every_page_can_be_reached_on_a_narrow_screen(viewer):
    async def steps(pilot):
        await page(pilot, "2", "LVNELTEFAK")
        assert "2,000,000" in screen_text(pilot.app)
        assert "2.0" not in screen_text(pilot.app).split("\n")[3]
        await pilot.press("right", "right", "right", "right")
        await see(pilot, "2.000 ", "LVNELTEFAK", "more ]")
        assert ",000" not in screen_text(pilot.app)
        await pilot.press("P")
        await see(pilot, "4 Plots", "[ more")

    drive(viewer, steps, size=(41, 24))


def test_constant_columns_wait_to_be_asked_for_and_a_key_explains_a_column_or_metric(viewer):
    async def steps(pilot):
        await see(pilot, "error (ppm)")
        await pilot.press("right", "x")
        await see(pilot, "it is called error_ppm")
        await pilot.press("escape")
        await page(pilot, "2", "row 1 of 3")
        await pilot.press("/", "ctrl+u", *"RT < 5", "enter")
        await see(pilot, "row 1 of 2", "1 column hidden")
        assert "ALBU" not in screen_text(pilot.app)
        await pilot.press("c", "right", "x")
        await see(pilot, "in peptides.tsv it is called area")
        await pilot.press("escape")
        await see(pilot, "ALBU")

    drive(viewer, steps)
