import re

import numpy as np
import pandas as pd
import pytest

from mzwatch import analyse
from mzwatch.chem.masses import ISOTOPE_STEP, PROTON
from mzwatch.simulate.search import Planted, invent_proteins, mgf_blocks, plant, write_mgf

PROTEIN = "MSAGDEVLFTHKQEAGFMDLSYNVTPRKWGDNLAECYFSTVHRGAAMDELFWMSTNYK"
PEPTIDE = "QEAGFMDLSYNVTPR"


def accepted_with_truth(result, planted):
    psms = result.tables["psms"].frame.query(result.tables["psms"].accepted)
    truth = pd.DataFrame([vars(planted[at]) for at in psms["index"]], index=psms.index)
    return psms, truth


def test_planted_peptides_are_found_and_foreign_ones_are_not(sample, searched):
    psms, truth = accepted_with_truth(searched[0], sample.planted)
    assert (psms.peptide == truth.peptide).sum() >= 590
    assert (psms.peptide != truth.peptide).mean() <= 0.025
    assert searched[0].metrics["psms"] == len(psms)


def test_planted_shifts_are_measured_located_and_explained(sample, searched):
    psms, truth = accepted_with_truth(searched[0], sample.planted)
    psms, truth = psms[psms.peptide == truth.peptide], truth[psms.peptide == truth.peptide]
    assert psms.delta_mass.to_numpy() == pytest.approx((psms.precursor_mz - PROTON) * psms.charge - psms.peptide_mass)
    assert np.abs(psms.delta_mass - truth["shift"]).max() < 0.03
    assert (psms.explanation == truth.explanation).groupby(truth.explanation).mean().min() >= 0.9
    named = truth.explanation.isin(["Oxidation", "Phospho", "Deamidated", "Acetyl"])
    assert (psms.location.fillna(0) == truth.site + 1)[named].mean() >= 0.95
    assert psms.location[truth.explanation == "none"].isna().all()


def test_the_mass_offset_is_measured_and_reported(searched):
    run = searched[0].tables["runs"].frame.iloc[0]
    assert [run.precursor_offset_ppm, run.fragment_offset_ppm] == pytest.approx([4, 4], abs=0.4)
    assert searched[0].metrics["median_mass_error_ppm"] == pytest.approx(4, abs=0.3)


def test_tables_do_not_depend_on_threads_or_on_labels(sample, searched, tmp_path, monkeypatch):
    monkeypatch.setenv("MZWATCH_THREADS", "5")
    labelled = tmp_path / sample.mgf.name
    labelled.write_text(sample.mgf.read_text().replace("TITLE=scan", f"SEQ={PEPTIDE}\nTITLE={PEPTIDE}"))
    for name, table in analyse("search", labelled, fasta=sample.fasta).tables.items():
        frames = (one.frame.drop(columns="title", errors="ignore") for one in (table, searched[0].tables[name]))
        pd.testing.assert_frame_equal(*frames, check_exact=True)


def test_spectra_of_another_species_give_nothing_and_a_reason(sample, tmp_path):
    mgf = write_mgf(tmp_path / "foreign.mgf", mgf_blocks(plant(invent_proteins(80, seed=5), 400)))
    result = analyse("search", mgf, fasta=sample.fasta)
    assert result.metrics["psms"] == 0
    assert 0.35 < result.tables["psms"].frame.decoy.mean() < 0.65
    assert "q-value of 0.01" in result.warnings[0]


@pytest.mark.parametrize(
    ("planted", "explanation", "location"),
    [
        (Planted(PEPTIDE), "none", 0),
        (Planted(PEPTIDE, 2, 15.994915, 5), "Oxidation", 6),
        (Planted(PEPTIDE, 2, -17.026549, 0), "Gln->pyro-Glu", 1),
        (Planted(PEPTIDE, 2, 0.984016, 10), "Deamidated", 11),
        (Planted(PEPTIDE, 2, ISOTOPE_STEP), "isotope error +1", 0),
        (Planted(PEPTIDE, 2, -ISOTOPE_STEP), "isotope error -1", 0),
        (Planted(PEPTIDE, 2, 79.966331, 4), "unknown", 5),
        (Planted(PEPTIDE, 2, 203.079373), "HexNAc", 0),
        (Planted(PEPTIDE + "K"), "gained K at C-term", 15),
        (Planted("HK" + PEPTIDE), "gained HK at N-term", 1),
        (Planted("SAGDEVLFTHK"), "lost M at N-term", 1),
        (Planted("WGDNLAECYFSTVHR", 2, -57.021464, 7), "unmodified C", 8),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_shift_is_explained_by_what_fits_its_residue(search_planted, planted, explanation, location):
    _, psms = search_planted([planted], proteins=[PROTEIN], missed_cleavages=0)
    assert (psms.explanation[0], psms.location.fillna(0)[0]) == (explanation, location)


def test_positions_that_no_ion_tells_apart_are_all_shown(search_planted):
    planted = Planted(PEPTIDE, 2, 173.4321, 7)
    telling = planted.ions()[[5, 6, 21, 22]]

    def without_telling_ions(block):
        return re.sub(
            r"(?m)^([\d.]+) .*\n", lambda peak: peak[0] * bool(abs(telling - float(peak[1])).min() > 0.1), block
        )

    assert search_planted([planted], proteins=[PROTEIN])[1].tied_locations[0] == "8"
    assert search_planted([planted], proteins=[PROTEIN], edit=without_telling_ions)[1].tied_locations[0] == "6;7;8"


def test_the_users_list_goes_before_unimod_where_its_residue_fits(search_planted, tmp_path):
    listed = tmp_path / "mine.csv"
    listed.write_text("My list\n\nName;Mass;Residues\nprobe;173,4321;y, nterm\nrust;15,9949;M\n", encoding="utf-16")
    planted = [Planted(PEPTIDE, 2, 173.4321, site) for site in (9, 0, 4)] + [Planted(PEPTIDE, 2, 15.994915, 5)]
    _, psms = search_planted(planted, proteins=[PROTEIN], modifications=listed)
    assert psms.explanation.tolist() == ["probe", "probe", "unknown", "rust"]


def test_a_common_modification_is_found_twice_on_one_peptide(sample, search_planted):
    single = [one for one in sample.planted[:600] if one.explanation == "Oxidation"]
    double = Planted("GAAMDELFWMSTNYK", 2, 15.994915, 3, further=(9,))
    result, psms = search_planted([double, *single], proteins=[PROTEIN, *sample.proteins[30:]], fdr=0.05)
    assert (psms.explanation[0], psms.location[0], psms.further_locations[0]) == ("2 x Oxidation", 4, "10")
    row = int(np.flatnonzero(result.tables["psms"].frame["index"] == 0)[0])
    assert len(result.tables["psms"].evidence.plot(row).series[2].x) == 14


@pytest.mark.parametrize(("written", "wrong"), [("CHARGE=3+\n", True), ("", False)])
def test_a_wrong_or_missing_charge_is_found(search_planted, written, wrong):
    _, psms = search_planted(
        [Planted(PEPTIDE)], proteins=[PROTEIN], edit=lambda block: block.replace("CHARGE=2+\n", written)
    )
    assert psms.loc[0, ["peptide", "charge", "wrong_charge", "explanation"]].tolist() == [PEPTIDE, 2, wrong, "none"]


@pytest.mark.parametrize(
    ("settings", "found"),
    [
        ({}, [True, True, False]),
        ({"window": "narrow"}, [True, False, False]),
        ({"window": "unbounded"}, [True, True, True]),
        ({"min_shift_da": 10, "max_shift_da": 900}, [False, True, True]),
    ],
)
def test_the_window_bounds_the_shift(search_planted, settings, found):
    planted = [Planted(PEPTIDE, 2, shift, 5) for shift in (0, 15.994915, 812.3)]
    _, psms = search_planted(planted, proteins=[PROTEIN], missed_cleavages=0, **settings)
    assert (psms.peptide.reindex(range(3)) == PEPTIDE).tolist() == found


def test_other_enzymes_and_fixed_modifications(search_planted):
    planted = Planted("AGFMDLSYNVTPRKWGDNLAE", 3, 229.162932, 0)
    _, psms = search_planted([planted], proteins=[PROTEIN], enzyme="Glu-C", fixed_modifications=["nterm+229.162932"])
    assert (psms.peptide[0], psms.explanation[0]) == (planted.peptide, "none")
