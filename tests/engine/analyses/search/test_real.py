"""The figures on real runs; benchmarks/search.py prints them beside Sage's."""

import pytest

from benchmarks import search_truth as truth
from mzwatch import analyse


@pytest.fixture(scope="module")
def search(data):
    def run(inputs, **settings):
        return analyse("search", inputs, **({"fasta": truth.HUMAN, "contaminants": truth.CONTAMINANTS} | settings))

    return run


def test_labelled_spectra_get_their_peptide_and_their_methionine(search):
    psms = truth.with_labels(truth.accepted(search(truth.LABELLED).tables["psms"].frame))
    exact, unrelated = truth.exact_and_unrelated(psms)
    assert exact >= 1460 and unrelated <= 45
    assert truth.on_labelled_methionine(psms).mean() >= 0.9


def test_unlabelled_runs_give_as_many_matches_as_sage(search):
    result = search(truth.UNLABELLED)
    assert result.metrics["psms"] >= 950
    assert result.warnings == []


def test_simulated_spectra_with_several_modifications_get_their_peptide(search):
    result = search(truth.SIMULATED, window="unbounded")
    psms = result.tables["psms"].frame
    assert truth.right_by_title(psms.peptide, psms.title).sum() >= 2126
    assert "lack its fixed modification" in result.warnings[0]


def test_the_specoms_method_gives_the_authors_own_result(search, tmp_path):
    search(truth.SIMULATED, method="specoms", min_shared_peaks=5, fixed_modifications="none", out=tmp_path / "out")
    both = truth.beside_specoms(tmp_path / "out" / "specoms.csv")
    right = truth.right_by_title(both.peptide_theirs, both.spectrumID)
    same = both[truth.plain(both.peptide) == both.peptide_theirs]
    assert right[same.index].sum() >= 2120
    assert (same.sharedMassesAfterSpecFit == same.sharedMassesAfterSpecFit_theirs).mean() > 0.97
    assert (same.massDeltaLocation == same.massDeltaLocation_theirs).mean() > 0.99
