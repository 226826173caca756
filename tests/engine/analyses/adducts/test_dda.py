"""Data-dependent runs, with and without MS1 scans."""

import pandas as pd
import pytest

from benchmarks.adducts import REAL_DDA, nucleosides_found
from mzwatch import analyse


def block(precursor, peaks, seconds=None, charge="1+"):
    time = "" if seconds is None else f"RTINSECONDS={seconds}\n"
    lines = "".join(f"{mz} {intensity}\n" for mz, intensity in peaks)
    return f"BEGIN IONS\nTITLE=t\nPEPMASS={precursor}\nCHARGE={charge}\n{time}{lines}END IONS\n"


@pytest.mark.parametrize("name", REAL_DDA)
def test_known_nucleosides_of_real_runs_are_accepted(data, name):
    assert nucleosides_found(name)[0] == [label for label, _, _ in REAL_DDA[name]]


def test_a_real_run_without_deoxyribose_lists_none(data):
    assert analyse("adducts", data / "adducts" / "DDApos_2.mzML.gz").metrics["candidates"] == 0


@pytest.mark.parametrize("seconds", [300, None])
def test_a_single_spectrum_is_listed_with_a_caution(text_file, tmp_path, seconds):
    path = text_file("one.mgf", block(252.1091, [(117.0546, 100), (136.0618, 900)], seconds))
    result = analyse("adducts", path, out=tmp_path / "out")
    table = result.tables["candidates"]
    assert table.frame[["product_mz", "formula"]].to_numpy().tolist() == [[136.0618, "C10H13N5O3"]]
    assert not table.accepted
    assert "too few" in result.warnings[0]
    assert list(table.evidence.plot(0).series[1].x) == [136.0618]
    assert list(pd.read_csv(tmp_path / "out" / "inclusion_list.csv")["m/z"]) == [252.1091]


def test_negative_ions_get_their_formula(text_file):
    result = analyse("adducts", text_file("one.mgf", block(250.0946, [(134.0472, 900)], 60, "1-")))
    assert result.tables["candidates"].frame[["polarity", "formula"]].to_numpy().tolist() == [[-1, "C10H13N5O3"]]


def test_spectra_of_one_peak_make_one_row(text_file):
    spectra = [(60, 100), (63, 900), (66, 300), (300, 500)]
    text = "".join(block(252.1091, [(136.0618, height)], seconds) for seconds, height in spectra)
    rows = analyse("adducts", text_file("run.mgf", text)).tables["candidates"].frame.sort_values("rt_min")
    assert rows[["rt_min", "spectra"]].to_numpy().tolist() == [[1.05, 3], [5, 1]]


def test_a_pair_that_is_always_there_is_background(text_file):
    text = "".join(block(252.1091, [(136.0618, 500)], 60 * minute) for minute in range(20))
    result = analyse("adducts", text_file("run.mgf", text))
    assert result.metrics["candidates"] == 0
    assert list(result.tables["rejected"].frame["reason"]) == ["background ion"]


def test_spectra_without_any_match_give_an_empty_result(text_file, tmp_path):
    result = analyse("adducts", text_file("run.mgf", block(500.9, [(77.7, 5)], 5)), out=tmp_path / "out")
    assert result.metrics["candidates"] == 0
