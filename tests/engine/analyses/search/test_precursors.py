import re

import numpy as np
import pytest

from mzwatch import analyse
from mzwatch.chem.masses import ISOTOPE_STEP, PROTON
from mzwatch.simulate.mzml import Spectrum, write_mzml
from mzwatch.simulate.search import Planted, mgf_blocks, write_mgf


def envelope(mz, charge, height):
    mean = mz * charge / 1800
    return mz + ISOTOPE_STEP / charge * np.arange(4), height * np.array([1, mean, mean**2 / 2, mean**3 / 6])


def scans(ions, selected, charge, fragments, minute):
    """An MS1 scan of these envelopes, and an MS2 scan with each peptide's ions at its height."""
    noise = np.random.default_rng(int(100 * minute)).uniform(150, 1400, 30)
    parts = (
        ions,
        [(one.ions(), np.full(len(one.ions()), height)) for one, height in fragments] + [(noise, 0 * noise + 900)],
    )
    for level, pieces in enumerate(parts, 1):
        mz, height = map(np.concatenate, zip(*pieces, strict=True))
        precursor = {"precursor_mz": selected, "precursor_charge": charge, "isolation": (selected - 2, selected + 2)}
        own = precursor if level == 2 else {"window": (300, 1600)}
        yield Spectrum(np.sort(mz), height[np.argsort(mz)], minute + level / 1000, ms_level=level, **own)


@pytest.fixture(scope="module")
def plain(sample):
    return sorted(
        {Planted(one.peptide) for one in sample.planted[:600]}, key=lambda one: (one.precursor_mz, one.peptide)
    )


def test_the_windows_own_ions_explain_a_match_before_any_modification(sample, plain, tmp_path):
    spectra, chosen = [], plain[100:160]
    for at, one in enumerate(chosen):
        own, stranger = envelope(one.precursor_mz, 2, 1e6), one.precursor_mz + 1.237
        if at % 2:
            spectra += scans([own], own[0][1], 2, [(one, 1e5)], at)
        else:
            spectra += scans([own, envelope(stranger, 3, 2e6)], stranger, 3, [(one, 1e5)], at)
    result = analyse("search", write_mzml(tmp_path / "run.mzML", spectra), fasta=sample.fasta, quantify=False)
    psms = result.tables["psms"].frame.sort_values("index")
    assert psms.peptide.tolist() == [one.peptide for one in chosen]
    assert set(psms.explanation) == {"none"} and set(psms.charge) == {2} and not psms.wrong_charge.any()
    assert psms.precursor.tolist() == ["co-isolated", "monoisotopic"] * 30
    assert psms.precursor_mz.tolist() == pytest.approx([one.precursor_mz for one in chosen], abs=1e-4)
    assert result.metrics["second_peptides"] == 0


def test_a_chimeric_spectrum_keeps_one_row_and_gives_its_second_peptide(sample, plain, tmp_path):
    pairs = [
        pair
        for pair in zip(plain[::2], plain[1::2], strict=False)
        if 0.05 < (pair[1].precursor_mz - pair[0].precursor_mz) % 0.5017 < 0.45
    ]
    pairs, spectra = [pair for pair in pairs if pair[1].precursor_mz - pair[0].precursor_mz < 1.8][:40], []
    for at, (one, other) in enumerate(pairs):
        ions = [envelope(one.precursor_mz, 2, 3e6), envelope(other.precursor_mz, 2, 1e6)]
        spectra += scans(ions, one.precursor_mz, 2, [(one, 1e5), (other, 2e4)], at)
    tables = analyse("search", write_mzml(tmp_path / "run.mzML", spectra), fasta=sample.fasta, quantify=False).tables
    first, second = (
        tables[name].frame.query(tables[name].accepted).set_index("index") for name in ("psms", "second_peptides")
    )
    assert len(tables["psms"].frame) == len(first) == len(pairs) > 20 and len(second) >= 0.9 * len(pairs)
    assert all({first.peptide[at], second.peptide[at]} == {one.peptide for one in pairs[at]} for at in second.index)
    assert (second.first_peptide == first.modified_peptide[second.index]).all()
    assert tables["second_peptides"].evidence.plot(0) is not None


def test_every_listed_charge_is_tried(sample, search_planted, plain):
    planted = [Planted(one.peptide, 1 + at % 3) for at, one in enumerate(plain[:30])]
    _, psms = search_planted(
        planted, fasta=sample.fasta, edit=lambda block: re.sub("CHARGE=.*", "CHARGE=1+, 2+ and 3+", block)
    )
    assert psms.charge.tolist() == [one.charge for one in planted] and set(psms.explanation) == {"none"}


def test_every_listed_precursor_is_tried(sample, plain, tmp_path):
    def with_rival(at, block):
        own = re.search(r"PEPMASS=(\S+)\n", block)
        lines = [f"PEPMASS={own[1]} 1000 2+\n", f"PEPMASS={float(own[1]) + 0.43:.5f} 100 3+\n"]
        return block.replace(own[0], "".join(lines[:: 1 if at % 2 else -1])).replace("CHARGE=2+\n", "")

    mgf = write_mgf(tmp_path / "two.mgf", [with_rival(*pair) for pair in enumerate(mgf_blocks(plain[:30]))])
    psms = analyse("search", mgf, fasta=sample.fasta).tables["psms"].frame.sort_values("index")
    assert psms.peptide.tolist() == [one.peptide for one in plain[:30]] and set(psms.explanation) == {"none"}
    assert ((psms.precursor_mz - PROTON) * psms.charge - psms.peptide_mass).abs().max() < 0.02
