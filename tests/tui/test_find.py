import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from mzwatch import Result, Table
from mzwatch.results.folder import write_result
from mzwatch.results.model import Provenance
from mzwatch_daemon.catalogue import keeper, store
from mzwatch_daemon.catalogue.store import Catalogue
from mzwatch_tui.cli import call
from tests.pilots import drive, see

CONFIG = 'state_dir = "state"\n'


@pytest.fixture
def find(site, capsys):
    Path("mzwatch.toml").write_text(CONFIG)

    def found(*arguments):
        assert call(["find", *arguments, "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return found


def test_every_result_with_an_accepted_row_is_found_newest_first(find):
    hits = find("ylyeiar")["hits"]
    assert [(hit["result_dir"], hit["value"]) for hit in hits] == [(f"out/day{day}", 9e6) for day in (4, 3, 2, 1)]
    assert len(find("TRFE")["hits"]) == len(find("DEPQN")["hits"]) == 4
    assert find("AEFVEVTK")["hits"] == []  # its q-value is 0.4


@pytest.mark.parametrize(
    ("query", "names"),
    [
        ("PEPC[+57]TIDE", ["PEPC[Carbamidomethyl]TIDE"]),
        ("P02769", ["sp|P02769|ALBU_BOVIN"]),
        ("glucose", ["D-glucose"]),
        ("203.0526", ["D-glucose"]),
        ("203,05", ["D-glucose"]),
        ("203.0536 2 ppm", []),
        ("301.1412", [None]),
        ("Serine", []),
    ],
)
def test_names_and_mz_are_found_as_people_type_them(find, query, names):
    frame = pd.DataFrame(
        {
            "ion": ["PEPC[Carbamidomethyl]TIDE", "D-glucose", "301.1412", "Serine"],
            "proteins": ["P1;sp|P02769|ALBU_BOVIN", "", "", ""],
            "at": [500.2, 203.0526, 301.1412, 106.05],
            "height": [1.0, 2.0, 3.0, 4.0],
            "run": "a",
            "review": ["", "manual", "", "rejected"],
        }
    )
    table = Table("Ions", frame, names=("ion",), main=("height",), analyte="ion", mz="at")
    write_result(Result(tables={"ions": table}, provenance=Provenance("x", "", "", 0, [], {}, [])), Path("by_hand/a"))
    assert [hit["name"] for hit in find(*query.split(), "--in", "by_hand")["hits"]] == names


def test_a_result_of_the_first_release_is_found(find):
    stored = Path(__file__).parents[1] / "stored" / "format_1" / "stitch"
    peak = pd.read_csv(stored / "peaks.tsv", sep="\t").nlargest(1, "intensity").iloc[0]
    (hit,) = find(f"{peak.mz:.4f}", "--in", str(stored))["hits"]
    assert hit["value"] == peak.intensity


def test_the_catalogue_follows_results_that_go_and_come_back(site, find):
    shutil.move("out/day1", "away")
    found = find("YLYEIAR")
    assert (len(found["hits"]), found["notes"]) == (3, ["Not searched, because missing or damaged: out/day1."])
    shutil.move("away", "out/day1")
    shutil.rmtree("out/day2")
    site.execute("DELETE FROM jobs WHERE id = 3")
    assert [(hit["job"], hit["missing"]) for hit in find("YLYEIAR")["hits"]] == [(4, False), (2, True), (1, False)]


def test_someone_who_may_not_write_finds_what_the_catalogue_lacks(site, find, monkeypatch):
    site.update_job(4, state="running")
    find("YLYEIAR")
    site.update_job(4, state="done")
    before = Path("state", store.FILE_NAME).read_bytes()
    monkeypatch.setattr("os.access", lambda path, mode, **_: not mode & 2)
    assert [hit["job"] for hit in find("YLYEIAR")["hits"]] == [4, 3, 2, 1]
    assert Path("state", store.FILE_NAME).read_bytes() == before


def test_the_daemons_keeper_enters_the_results(site, monkeypatch):
    monkeypatch.setattr(keeper, "_PAUSE_SECONDS", 0)
    tended = keeper.Keeper(Path("state"))
    tended.tend(site)
    tended.close(site, finish=True)
    assert sorted(Catalogue(Path("state")).entered()) == [f"out/day{day}" for day in (1, 2, 3, 4)]


def test_the_key_finds_what_the_cursor_is_on_and_opens_a_result_at_that_row(monitor):
    async def steps(pilot):
        await see(pilot, "day1.mzML")
        await pilot.press("F", *"hlvdepqnlik", "enter")
        await see(pilot, "in 4 results", "area 4.000e+06")
        await pilot.press("down", "enter")
        await see(pilot, "qc: day3", "row 1 of 1 (4 in all)", "Trace of HLVDEPQNLIK")
        await pilot.press("F", "enter")
        await see(pilot, "in 4 results", "HLVDEPQNLIK")

    drive(monitor(), steps)
