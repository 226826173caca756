import numpy as np
import pandas as pd
import pytest

from mzwatch import Table
from mzwatch.results.columns import heading, label_of, shown_columns, strongest_first
from mzwatch.results.formatting import column_format

FRAME = pd.DataFrame(
    {
        "run": ["a", "b", "c"],
        "decoy": 0,
        "q_value": np.nan,
        "rt_min": [1, 2, 3.0],
        "peptide": "PEP",
        "area": [5, None, 9],
    }
)


def test_a_table_that_says_nothing_opens_with_its_name_and_quantity():
    columns = shown_columns(Table("", FRAME), "peaks", {})
    assert [column.heading for column in columns if not column.hidden] == ["peptide", "run", "area", "RT (min)"]
    assert strongest_first(Table("", FRAME), np.arange(3)).tolist() == [2, 0, 1]


def test_a_table_says_what_comes_first():
    columns = shown_columns(Table("", FRAME, names=("run",), main=("rt_min",)), "peaks", {})
    assert [(column.name, column.pinned) for column in columns[:2]] == [("run", True), ("rt_min", False)]


@pytest.mark.parametrize(
    ("name", "text"), [("mass_error_ppm", "mass error (ppm)"), ("mz_min", "m/z min"), ("QC_01", "QC_01")]
)
def test_a_label_is_made_from_a_name(name, text):
    assert heading(label_of(name, {})) == text


@pytest.mark.parametrize(
    ("name", "values", "texts"),
    [
        ("area", [950.2, 47054.5, 6.5e6], ["950", "47,054", "6,500,000"]),
        ("area", [950.2, 4e10, np.nan], ["9.502e+02", "4.000e+10", ""]),
        ("ratio", [0.012, 1, 25.5], ["0.012", "1.000", "25.500"]),
        ("q_value", [2e-7, 0.01], ["2.0e-07", "1.0e-02"]),
    ],
)
def test_numbers_in_a_column_share_one_format(name, values, texts):
    assert list(map(column_format(name, np.array(values)), values)) == texts


def test_the_accepted_rows_decide_a_format_and_no_other_row_is_rounded_to_their_whole_numbers():
    frame = pd.DataFrame({"found": [1, 0, 0], "ratio": [11.10771, 0.002, 0.001], "share": [1.0, 0.25, 0.0]})
    _, ratio, share = shown_columns(Table("", frame, "found == 1"), "", {})
    assert (ratio.format(11.10771), share.format(1.0), share.format(0.25)) == ("11.11", "1", "0.2500")
