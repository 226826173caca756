"""Real runs of lipids, which have losses of their own and none of a nucleoside's."""

import pytest

from benchmarks.adducts_real import LIPIDS, SERUM_AIF, SERUM_DDA, choline_lipids, lipid_formulas
from mzwatch import analyse


def test_choline_lipids_are_found_and_their_formulas_are_right_or_withheld(data):
    lipids = choline_lipids().dropna(subset="formula")
    printed = lipids[lipids["formula"] != ""]
    assert len(lipids) >= 176
    assert len(printed) >= 100
    assert (printed["formula"] != printed["right"]).mean() <= 0.05
    assert set(lipids["label"]) == {""}


@pytest.mark.parametrize("run", LIPIDS, ids=lambda run: run.parent.name)
def test_other_lipids_are_found_with_no_wrong_formula(data, run):
    formulas = lipid_formulas(run)
    assert all(ours in (right, "") for ours, (_, _, right) in zip(formulas, LIPIDS[run], strict=True))
    assert formulas.count("") <= 1


@pytest.mark.parametrize("run", [SERUM_AIF, SERUM_DDA], ids=lambda run: run.parent.name)
def test_serum_has_no_adducts(data, run):
    assert analyse("adducts", run, losses=["dna", "rna"]).metrics["accepted"] == 0
