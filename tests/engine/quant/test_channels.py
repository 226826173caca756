import numpy as np
import pandas as pd
import pytest

from mzwatch.notices import collected_warnings
from mzwatch.quant.quantities import quantities_table, wide_matrix
from mzwatch.quant.settings import StudySettings
from mzwatch.quant.study import add_study
from mzwatch.results.model import Result


def studied(folder, rows, sheet, **given):
    frame = pd.DataFrame(rows, columns=["analyte", "run", "channel", "value"]).assign(unit="area")
    result = Result(tables={"quantities": quantities_table(frame)})
    (folder / "sheet.csv").write_text(sheet)
    settings = StudySettings(sample_sheet=folder / "sheet.csv" if sheet else None, **given)
    with collected_warnings() as warnings:
        add_study(result, settings, frame.run.unique().tolist(), normalisation="none")
    return result.tables, " ".join(warnings)


def test_what_was_not_measured_has_no_row_and_is_no_zero():
    frame = pd.DataFrame({"analyte": list("aab"), "run": list("xyx"), "value": [2, 0, np.nan], "unit": "area"})
    matrix = wide_matrix(quantities_table(frame).frame, ["y", "x"], analytes=["a", "b"], prefix="area_")
    assert matrix.fillna(-1).to_dict("list") == {"area_y": [-1, -1], "area_x": [2, -1]}


def test_reporter_channels_are_samples_and_are_compared_within_their_plex(tmp_path):
    values = {"126": 1.0, "127N": 1.02, "127C": 2.0, "128N": 2.04, "131": 9.0}
    rows = [("P", run, name, value * level) for run, level in (("p1", 1), ("p2", 50)) for name, value in values.items()]
    tables, warnings = studied(
        tmp_path, rows, "channel,group\n126.0,control\n127n,control\nTMT127C,drug\n128N,drug\n134,drug\n"
    )
    (row,) = tables["study_comparisons"].frame.itertuples()
    assert row.log2_fold_change == pytest.approx(1) and row.p_value < 1e-6 and row.samples_a == 4
    assert "p2:127C" in tables["study_matrix"].frame and "p1:131" in warnings and "134" in warnings
    tables, warnings = studied(tmp_path, rows, "run,group\np1,a\np2,b\n")
    assert "study_matrix" not in tables and "no column channel" in warnings


def test_a_labelled_analyte_is_studied_by_its_ratio(tmp_path):
    rows = [("P", "a", "light", 6), ("P", "a", "heavy", 3), ("P", "b", "light", 5), ("Q", "a", "light", 7)]
    matrix = studied(tmp_path, rows, "run\na\nb\n")[0]["study_matrix"].frame.set_index("analyte")
    assert matrix.fillna(0).to_dict("index") == {"P": {"a": 2, "b": 0}, "Q": {"a": 7, "b": 0}}


def test_a_setting_of_the_study_needs_a_sheet(tmp_path):
    assert "no effect: min_presence" in studied(tmp_path, [("P", "a", "", 1)], "", min_presence=1)[1]
