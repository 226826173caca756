"""Data-dependent runs, with and without MS1 scans."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.adducts_real import REAL_DDA, nucleosides_found
from mzwatch import analyse
from mzwatch.simulate.mzml import Spectrum, write_mzml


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


def test_a_siloxane_is_background_even_if_it_is_taken_once(text_file):
    text = block(371.1012, [(73.0468, 900), (225.0429, 800), (355.0699, 300)], 600)
    result = analyse("adducts", text_file("run.mgf", text), losses="rna")
    assert (result.metrics["candidates"], list(result.tables["rejected"].frame["reason"])) == (0, ["background ion"])


def test_three_isomers_are_no_background_but_a_cluster_at_three_times_is(text_file):
    ions = ((298.1146, 166.0723), (319.0000, 186.9577))
    text = "".join(block(mz, [(product, 900)], 60 * minute) for mz, product in ions for minute in (3, 7, 12))
    rows = analyse("adducts", text_file("run.mgf", text), losses="ribose").tables["candidates"].frame
    assert list(rows["precursor_mz"]) == [298.1146] * 3


def test_an_ion_that_every_survey_has_is_background(tmp_path):
    spectra = []
    for at in range(100):
        heights = np.array([1e6, 1e3 + 1e6 * np.exp(-0.5 * (at - 50) ** 2)])
        spectra.append(Spectrum(np.array([252.1091, 268.1040]), heights, at / 10))
        for mz in (252.1091, 268.1040) if at == 50 else ():
            spectra.append(Spectrum(np.array([136.0618]), np.array([5e4]), at / 10 + 0.01, 2, precursor_mz=mz))
    result = analyse("adducts", write_mzml(tmp_path / "run.mzML", spectra), losses=["dR", "ribose"])
    assert list(result.tables["candidates"].frame["loss"]) == ["ribose"]
    assert result.tables["rejected"].frame[["loss", "reason"]].to_numpy().tolist() == [["dR", "background ion"]]


@pytest.mark.parametrize("flank", [False, True])
def test_a_saturated_nucleoside_is_accepted_despite_its_mass_error(text_file, flank):
    others = (244.0928, 258.1084, 282.1197, 284.0989, 298.1146, 312.1302)
    text = "".join(block(mz, [(mz - 132.04226, 2e4)], 100 * at) for at, mz in enumerate(others))
    text += block(268.1075, [(136.0618, 3e6)], 900) + block(268.1040, [(136.0618, 5e5)], 903) * flank
    rows = analyse("adducts", text_file("run.mgf", text), losses="ribose").tables["candidates"].frame
    (row,) = rows.query("product_height == 3e6").itertuples()
    assert row.q_value <= 0.05
    assert row.precursor_mz == (268.1040 if flank else 268.1075)


def test_no_background_ion_of_the_real_digest_reaches_the_inclusion_list(data):
    result = analyse("adducts", data / "adducts" / "tRNA_Phe_GAA_S_cerevisiae.mgf", losses=["dR", "rna"])
    assert not set(result.tables["matrix"].frame["precursor_mz"].round(2)) & {371.1, 303.0, 258.01, 260.01, 316.04}
