"""What readers keep of how and when each scan was taken."""

import base64
import re
import struct
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
import zstandard

from mzwatch import InputError, read_run
from mzwatch.readers.header import read_header, read_start_time
from mzwatch.run import Header
from mzwatch.simulate.mzml import Spectrum, write_mzml

MZ, HEIGHTS = np.array([100.5, 200.25, 300.125]), np.array([7.0, 5.0, 7.0])
FRAGMENTS = Spectrum(MZ, HEIGHTS, 1.0, 2, precursor_mz=500.25)


def term(accession, value=""):
    return f'<cvParam accession="MS:{accession}" name="" value="{value}"/>'


@pytest.fixture
def edited(tmp_path):
    def read(old, new, spectrum=FRAGMENTS):
        path = write_mzml(tmp_path / "a.mzML", [spectrum], compress=False)
        path.write_text(re.sub(old, new, path.read_text()))
        return read_run(path)

    return read


def precursors(run):
    return list(zip(*(column.tolist() for column in run.scans.precursors()), strict=True))


def test_a_charge_stays_with_its_own_ion(edited):
    run = edited("</selectedIon>", f"</selectedIon><selectedIon>{term(1000744, 500.9)}{term(1000041, 3)}</selectedIon>")
    assert (run.scans.precursor_mz[0], run.scans.precursor_charge[0]) == (500.25, 0)
    assert precursors(run) == [(0, 500.25, 0), (0, 500.9, 3)]


def test_every_possible_charge_is_kept(edited):
    run = edited("</selectedIon>", f"{term(1000633, 2)}{term(1000633, 3)}</selectedIon>")
    assert (run.scans.precursor_charge[0], precursors(run)) == (0, [(0, 500.25, 2), (0, 500.25, 3)])


def test_a_second_isolation_window_makes_a_scan_multiplexed(edited):
    other = f"<precursor><isolationWindow>{term(1000827, 700)}</isolationWindow></precursor>"
    run = edited("</precursor>", f"</precursor>{other}")
    assert (run.scans.multiplexed[0], precursors(run)) == (True, [(0, 500.25, 0), (0, 700, 0)])


def test_an_elution_time_stands_in_for_the_start_time(edited):
    run = edited("MS:1000016.*?/>", 'MS:1000826" name="elution time" value="90" unitAccession="UO:0000010"/>')
    assert run.scans.rt_min.tolist() == [1.5]


def test_supplemental_activation_is_named_with_the_first_energy(edited):
    reactions = term(1000598) + term(1002678) + term(1002680, 25) + term(1000045, 14.96)
    scans = edited("<activation/>", f"<activation>{reactions}</activation>").scans
    assert (scans.activation[0], scans.collision_energy[0]) == ("EThcD", 14.96)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("FTMS + p NSI cv=-45.00 d Full ms2 500.25@hcd30.00 [100.00-1000.00]", ("FTMS", "HCD", True, -45)),
        ("ITMS + c NSI d sa Full ms2 500.25@etd100.00 [100.00-1000.00]", ("ITMS", "ETciD", True, np.nan)),
        ("FTMS + c NSI sa Full ms2 500.25@etd9.0 500.25@hcd25.00 [100.00-1000.00]", ("FTMS", "EThcD", False, np.nan)),
        ("FTMS + c NSI d Full ms3 500.25@cid35.00 400.20@hcd55.00 [100.00-500.00]", ("FTMS", "HCD", True, np.nan)),
    ],
)
def test_the_filter_line_may_be_the_only_sign(edited, line, expected):
    scans = edited("<scan>", f"<scan>{term(1000512, line)}").scans
    np.testing.assert_equal((scans.analyser[0], scans.activation[0], scans.dependent[0], scans.faims_cv[0]), expected)


def shuffled(values):
    return values.view(np.uint8).reshape(len(values), -1).T.tobytes()


def dictionary(values):
    distinct, indices = np.unique(values, return_inverse=True)
    return struct.pack("<QQ", 16 + distinct.nbytes, len(distinct)) + shuffled(distinct) + indices.astype("u1").tobytes()


@pytest.mark.parametrize(
    ("accession", "pack"), [(1003780, np.ndarray.tobytes), (1003781, shuffled), (1003782, dictionary)]
)
@pytest.mark.parametrize("sized", [True, False])
def test_zstd_arrays_are_read_and_cut_ones_refused(edited, accession, pack, sized):
    def recoded(keep):
        def recode(found):
            values = np.frombuffer(base64.b64decode(found[2]), "<f8" if "m/z array" in found[1] else "<f4")
            packed = zstandard.ZstdCompressor(write_content_size=sized).compress(pack(values))[:keep]
            return f'MS:{accession}" name="zstd compression"{found[1]}{base64.b64encode(packed).decode()}'

        return edited('MS:1000576" name="no compression"(.*?<binary>)([^<]*)', recode)

    np.testing.assert_equal(recoded(None).peaks(0), (MZ, HEIGHTS))
    with pytest.raises(InputError, match="zstd data is corrupt"):
        recoded(-3)


def test_an_mgf_block_keeps_its_precursors_charges_indexed_keys_and_place(tmp_path):
    blocks = [
        "MSLEVEL=1",
        "PEPMASS=500.25 1000 2+\nPEPMASS=500.9 800 3+",
        "PEPMASS=600\nRTINSECONDS[0]=100\nRTINSECONDS[1]=110\nSCANS[0]=17",
    ]
    text = "CHARGE=2+ and 3+\n" + "".join(f"BEGIN IONS\n{block}\n100 1\nEND IONS\n" for block in blocks)
    (tmp_path / "a.mgf").write_text(text)
    run = read_run(tmp_path / "a.mgf", ms_levels=[2])
    assert precursors(run) == [(0, 500.25, 2), (0, 500.9, 3), (1, 600, 2), (1, 600, 3)]
    assert (run.scans.position.tolist(), run.scans.number[1], run.scans.rt_min[1]) == ([1, 2], 17, 100 / 60)


def test_mzxml_keeps_the_voltage_charges_and_parent(tmp_path):
    (tmp_path / "a.mzXML").write_text(
        '<mzXML><msRun><msInstrument><msModel value="LTQ"/></msInstrument>'
        '<scan num="8" msLevel="2" peaksCount="0" compensationVoltage="-60"><precursorMz possibleCharges="2,3" '
        'precursorScanNum="7" activationMethod="ETD+SA">500.25</precursorMz><peaks/></scan></msRun></mzXML>'
    )
    run = read_run(tmp_path / "a.mzXML")
    assert (run.scans.faims_cv[0], run.scans.parent_number[0], run.scans.activation[0]) == (-60, 7, "ETciD")
    assert (precursors(run), run.header) == ([(0, 500.25, 2), (0, 500.25, 3)], Header(None, "LTQ"))


def test_the_header_is_read_without_the_peaks(tmp_path):
    header = Header(datetime(2024, 5, 6, 7, 8, 9, tzinfo=timezone(timedelta(hours=2))), "Exploris 480", "MA1")
    path = write_mzml(tmp_path / "a.mzML", [FRAGMENTS] * 50, header=header)
    assert read_run(path).header == header
    path.write_bytes(path.read_bytes()[:3000])
    assert (read_header(path), read_start_time(path)) == (header, header.acquired)
    for name in ("junk.mzML", "junk.raw"):
        (tmp_path / name).write_bytes(b"\xff junk")
        assert read_header(tmp_path / name) == Header()


def test_two_files_are_one_acquisition_across_time_zones_only():
    start = datetime.fromisoformat("2024-05-06T07:08:09+00:00")
    raw = Header(start, "", "MA1")
    assert raw.same_acquisition(Header(start + timedelta(hours=5.5, seconds=-1)))
    others = Header(start + timedelta(minutes=7)), Header(start + timedelta(days=2)), Header(start, "", "MA2"), Header()
    assert not any(map(raw.same_acquisition, others))
