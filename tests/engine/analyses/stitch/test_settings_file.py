import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mzwatch import InputError
from mzwatch.analyses.stitch.s7.settings_file import read_settings_file
from mzwatch.analyses.stitch.settings import SegmentSettings

HEADER = (
    "Internal Calibration Masses,Internal Calibration Tolerances,Overlap Tolerances,"
    "Bin Widths (x MiND),Max Injection Time\n"
)
CLEAN = HEADER + "132.076753,0.0005,0.002,5.9,1000\n0,0,0.001,10,\n"
MEANT = (
    SegmentSettings(
        calibrant_mz=132.076753, calibrant_tolerance_da=0.0005, overlap_tolerance_da=0.002, max_injection_ms=1000
    ),
    SegmentSettings(bin_width=10),
)


@pytest.fixture
def read(tmp_path):
    def read_bytes(content):
        (tmp_path / "segments.csv").write_bytes(content)
        return read_settings_file(tmp_path / "segments.csv")

    return read_bytes


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        ("Réglages,,,,\n\n" + CLEAN.upper() + ",,,,\n").encode("cp1252"),
        CLEAN.replace("\n", ",note\n").encode(),
    ],
)
def test_the_file_is_read_as_people_save_it(read, content):
    assert read(content) == MEANT


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CLEAN.replace("5.9", "0.5"), r"line 2, column 'Bin Widths \(x MiND\)'"),
        (CLEAN.replace("1000", "-1"), "line 2, column 'Max Injection Time'"),
        (CLEAN.replace("0.0005", "0"), "line 2, column 'Internal Calibration Tolerances'"),
        (CLEAN.replace("0.001", "wide"), "line 3.*Overlap Tolerances"),
        (CLEAN.replace("Overlap Tolerances", "Other"), "Overlap Tolerances"),
        (HEADER, "segments.csv"),
    ],
)
def test_a_fault_is_named_with_its_place(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text.encode())


@settings(max_examples=200)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 12),
    st.binary(max_size=3) | st.sampled_from([b"inf", b"nan", b"1e999", b"e99", b",", b"\n", b'"']),
)
def test_a_damaged_file_gives_settings_or_our_error(read, at, cut, inserted):
    with contextlib.suppress(InputError):
        assert read(CLEAN.encode()[:at] + inserted + CLEAN.encode()[at + cut :])
