import numpy as np
import pandas as pd
import pytest
from pyteomics import mztab

from mzwatch import analyse, open_result
from mzwatch.simulate.search import Planted, demo, write_fasta


def test_summary_tables_add_up_to_the_accepted_spectra(searched):
    tables, metrics = searched[0].tables, searched[0].metrics
    psms = tables["psms"].frame.query(tables["psms"].accepted)
    for name in ("shifts", "peptides", "proteins", "runs"):
        link, rows = tables[name].link, tables[name].frame.query("psms > 0")
        rows = rows[~rows.decoy] if "decoy" in rows else rows
        assert rows.set_index(link.column).psms.to_dict() == psms[link.member_column].value_counts().to_dict()
    for name, metric in (("peptides", "peptides"), ("proteins", "protein_groups")):
        assert len(tables[name].frame.query(tables[name].accepted)) == metrics[metric] > 150


def test_the_shift_table_gives_counts_residues_and_decoy_share(sample, searched):
    shifts = searched[0].tables["shifts"].frame
    oxidised = sum(one.explanation == "Oxidation" for one in sample.planted[:600])
    assert shifts.explanation[:2].tolist() == ["none", "Oxidation"]
    assert shifts.psms[1] == pytest.approx(oxidised, abs=2)
    assert shifts.residues[1] == f"M {shifts.psms[1]}"
    assert shifts[shifts.explanation == "unknown"].delta_mass.iloc[0] == pytest.approx(173.4321, abs=0.002)
    passing = searched[0].tables["psms"].frame.query("q_value <= 0.01")
    assert (
        shifts.set_index("shift_id").decoy_share.dropna().to_dict()
        == passing.groupby("shift_id").decoy.mean().to_dict()
    )


def test_a_rows_spectrum_names_the_planted_ions(sample, searched):
    table = open_result(searched[1]).tables["psms"]
    row = int(np.flatnonzero(table.frame.explanation == "Phospho")[0])
    planted, series = sample.planted[table.frame["index"][row]], table.evidence.plot(row).series[2]
    length, y_ions = len(planted.peptide), planted.ions()[len(planted.peptide) - 1 :]
    assert len(series.x) >= length // 2
    for mz, label in zip(series.x, series.labels, strict=True):
        size = int(label.strip("y*"))
        assert mz == pytest.approx(y_ions[size - 1], rel=25e-6)
        assert label.endswith("*") == (size >= length - planted.site)


def test_mztab_is_read_by_pyteomics_and_places_the_peptides(sample, searched):
    with (searched[1] / "search.mzTab").open() as file:
        read = mztab.MzTab(file)
    psms = read.spectrum_match_table
    assert psms.PSM_ID.nunique() == searched[0].metrics["psms"]
    assert len(read.protein_table) == searched[0].metrics["protein_groups"]
    assert all(
        sample.proteins[int(row.accession[3:]) - 1][row.start - 1 : row.end] == row.sequence
        for row in psms.itertuples()
    )
    oxidised = psms[psms.opt_global_explanation == "Oxidation"].iloc[0]
    planted = sample.planted[int(oxidised.spectra_ref.partition("index=")[2])]
    assert f"{planted.site + 1}-UNIMOD:35" in oxidised.modifications
    assert oxidised.calc_mass_to_charge == pytest.approx(planted.precursor_mz, abs=1e-4)


def test_the_pin_file_holds_every_match_with_finite_features(searched):
    header, *rows = (line.split("\t") for line in (searched[1] / "search.pin").read_text().splitlines())
    psms = searched[0].tables["psms"].frame
    assert (header[:3], header[-2:]) == (["SpecId", "Label", "ScanNr"], ["Peptide", "Proteins"])
    assert [row[1] == "-1" for row in rows] == psms.decoy.tolist()
    assert len({row[2] for row in rows}) == len(psms)
    assert np.isfinite(np.array([row[3 : len(header) - 2] for row in rows], float)).all()
    assert any("M[+15.99]" in row[len(header) - 2] for row in rows)


def test_the_semicolon_file_lists_the_accepted_spectra(searched):
    rows = pd.read_csv(searched[1] / "specoms.csv", sep=";").set_index("spectrumID")
    psms = searched[0].tables["psms"].frame.query("q_value <= 0.01 and decoy == 0").set_index("title")
    assert rows.peptide.to_dict() == psms.peptide.to_dict()
    oxidised = psms[psms.explanation == "Oxidation"]
    assert (rows.massDeltaLocation[oxidised.index] == oxidised.location - 1).all()


def test_contaminants_are_marked_and_shared_peptides_name_all_proteins(sample, tmp_path):
    contaminants = write_fasta(tmp_path / "contaminants.fasta", sample.proteins[:5], "CON")
    tables = analyse("search", sample.mgf, fasta=sample.fasta, contaminants=contaminants).tables
    marked = tables["proteins"].frame.query("contaminant and not decoy")
    assert len(marked) >= 3
    assert set(marked.proteins) <= {f"SIM000{at};CON000{at}" for at in range(1, 6)}


def test_the_demo_drifts_out_of_its_limit_in_the_last_run(tmp_path):
    instrument = demo(tmp_path)
    settings = {name: instrument.analyses[0][name] for name in ("fasta", "contaminants")}
    metrics = analyse("search", instrument.files[-1], **settings).metrics
    assert metrics["median_mass_error_ppm"] > instrument.analyses[0]["limits"]["median_mass_error_ppm"]["max"]
    assert metrics["identified_percent"] == pytest.approx(80, abs=3)


def test_openms_loads_the_mztab_with_losses_and_unlocated_shifts(search_planted, sample, tmp_path):
    pyopenms = pytest.importorskip("pyopenms")
    peptide = next(one.peptide for one in sample.planted if len(one.peptide) > 14)
    planted = [Planted(peptide, 2, shift, site) for shift, site in ((-73.777, 5), (173.4321, -1), (203.079373, -1))]
    search_planted(planted, fasta=sample.fasta, fdr=1, out=tmp_path / "out")
    pyopenms.MzTabFile().load(str(tmp_path / "out" / "search.mzTab"))
    with (tmp_path / "out" / "search.mzTab").open() as file:
        rows = mztab.MzTab(file).spectrum_match_table.sort_values("spectra_ref")
    assert rows.opt_global_mass_shift.tolist() == pytest.approx([one.shift for one in planted], abs=0.01)
