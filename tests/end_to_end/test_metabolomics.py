"""With a sheet and a compound table, flow injections go from a watched folder to named compounds on the screen."""

import json
import shutil
from pathlib import Path

import pandas as pd

from mzwatch.simulate import flow_injection
from mzwatch_tui.app import MonitorApp
from tests.pilots import drive, see


def test_a_study_names_the_compounds_that_differ(facility, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    runs = flow_injection.demo(folder).files
    analysis = f'kind = "stitch"\npool = true\ncompounds = {json.dumps(str(folder / "compounds.csv"))}'
    facility.configure(instrument='sample_sheets = ["*.csv"]', analysis=analysis, patterns=["*.mzML"])
    for path in [*runs, folder / "samples.csv"]:
        shutil.copy(path, facility.incoming)
    (job,) = facility.once()
    assert job.state == "done"
    named, compared = (
        pd.read_csv(Path(job.result_dir, f"{name}.tsv"), sep="\t") for name in ("annotations", "study_comparisons")
    )
    named = named.query("q_value <= 0.05")
    changed = named["analyte"].isin(compared.query("q_value <= 0.01 and abs(log2_fold_change) > 1")["analyte"])
    assert set(named["name"][changed]) == set(flow_injection.CHANGED)
    strongest = named.query("background == 0").nlargest(1, "intensity").iloc[0]

    async def steps(pilot):
        await see(pilot, "1 done")
        await pilot.press("enter")
        await see(pilot, "stitch:")
        await pilot.press("2")
        await see(pilot, "hypoxanthine [M+H]+", "treated against control")
        await pilot.press("5")
        await see(pilot, strongest["name"], f"{strongest['formula']} {strongest['adduct']}: isotope pattern")

    drive(MonitorApp(facility.config, facility.home / "state"), steps, size=(160, 45))
