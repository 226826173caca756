import numpy as np
import pandas as pd
import pytest

from mzwatch.simulate.stitch import CALIBRANTS, WINDOWS, infuse, make_sample

SPECTRA = infuse(make_sample(40, WINDOWS[:3]), WINDOWS[:3], scans=4, noise_peaks=20)
SETTINGS = {"method": "s7", "repetition_rate": 50, "segments": [{"calibrant_mz": mz} for mz in CALIBRANTS[:3]]}


def test_the_three_workbooks_hold_the_result_and_every_signal(stitched, tmp_path):
    out = tmp_path / "out"
    result = stitched(SPECTRA, out=out, workbooks=["peak-list", "noise-reduction", "full-data"], **SETTINGS)
    peaks, segments = result.tables["peaks"].frame, result.tables["segments"].frame

    listed = pd.read_excel(out / "Peak_Lists/Peak_List_run.xlsx", "Peak List")
    assert list(listed) == ["Intensity", "Relative Intensity", "m/z"]
    assert np.allclose(listed, peaks[["intensity", "relative_intensity", "mz"]], rtol=1e-12)
    assert listed["Relative Intensity"].max() == 100

    full = pd.read_excel(out / "run/Full_Data_run_1.xlsx", None, header=5)
    assert list(full) == list(segments.window)
    assert [sheet["Signals"].count() for sheet in full.values()] == list(segments.groups)
    factor = max(one.injection_ms for one in SPECTRA[:4]) / SPECTRA[0].injection_ms
    first_scan = full["70-170"].dropna(subset="Scan 1")
    assert np.allclose(first_scan["m/z (uncorrected)"], SPECTRA[0].mz, rtol=1e-12)
    assert np.allclose(first_scan["Scan 1"], SPECTRA[0].intensity * factor)
    head = pd.read_excel(out / "run/Full_Data_run_1.xlsx", header=None, nrows=5, index_col=0)
    assert list(head.loc["Injection Time (ms)"][:4]) == pytest.approx([one.injection_ms for one in SPECTRA[:4]])

    reduced = pd.read_excel(out / "run/Noise_Reduction_run_1.xlsx", None, header=5)
    assert [reduced[window]["Signals"].count() for window in segments.window] == list(segments.peaks)
    matches = pd.read_excel(out / "run/Noise_Reduction_run_1.xlsx", "Overlap 140-170")
    assert matches["Lower / Upper"].mean() == pytest.approx(segments.scale_factor[1])


def test_a_full_workbook_goes_on_in_the_next(stitched, tmp_path, monkeypatch):
    monkeypatch.setattr("mzwatch.analyses.stitch.s7.workbooks.WORKBOOK_ROWS", 100)
    stitched(SPECTRA, out=tmp_path / "out", workbooks=["full-data"], **SETTINGS)
    sheets = {path.name: list(pd.read_excel(path, None)) for path in (tmp_path / "out").rglob("*.xlsx")}
    assert sheets == {
        f"Full_Data_run_{at + 1}.xlsx": [f"{low:g}-{high:g}"] for at, (low, high) in enumerate(WINDOWS[:3])
    }


def test_workbooks_are_written_only_on_request(stitched):
    assert not stitched(SPECTRA).files
