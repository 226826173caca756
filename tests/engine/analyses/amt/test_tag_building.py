import numpy as np
import pandas as pd
import pytest

from mzwatch import analyse
from mzwatch_tui.cli import call


def psms(tags, run, minutes, **columns):
    noise = np.random.default_rng(len(run)).normal(0, 0.1, len(tags))
    rows = tags[["peptide", "proteins"]].assign(
        run=run, peptide_mass=tags["mono_mass"], rt_min=minutes(tags["net"]) + noise
    )
    return rows.assign(**{"decoy": 0, "explanation": "none", "q_value": 0.001, "peptide_q_value": 0.001} | columns)


def result_folder(folder, *parts):
    folder.mkdir()
    pd.concat(parts).to_csv(folder / "psms.tsv", sep="\t", index=False)
    return str(folder)


def straight(net):
    return 10 + 60 * net


def test_runs_on_different_gradients_give_tags_that_match(small, tmp_path):
    tags, out = small.tags, tmp_path / "built.tsv"
    unwanted = [
        psms(tags[190:193], "a", straight, decoy=1),
        psms(tags[193:196], "a", straight, explanation="Oxidation + isotope error +1"),
        psms(tags[196:], "a", straight, peptide_q_value=0.2),
    ]
    first = result_folder(tmp_path / "a", psms(tags[60:190], "a", straight), *unwanted)
    curved = psms(tags[:110], "bb", lambda net: 5 + 30 * net + 60 * net**2, explanation="isotope error +1")
    assert call(["tags", first, result_folder(tmp_path / "b", curved), "--out", str(out)]) == 0
    built = pd.read_csv(out, sep="\t").set_index("peptide")
    assert set(built.index) == set(tags["peptide"][:190])
    assert (built["runs"] == 2).sum() == 50
    truth = tags.set_index("peptide")["net"][built.index]
    assert (built["net"] - np.polyval(np.polyfit(truth, built["net"], 1), truth)).abs().quantile(0.95) < 0.012
    found = analyse("amt", small.isos, tags=out, max_q_value=0.01).tables["tags"].frame
    assert len(set(found["peptide"]) & set(small.sample["peptide"])) >= 118
    assert call(["tags", first, "--out", str(out)]) == 2


@pytest.mark.parametrize(
    ("rows", "minutes", "message"),
    [
        (slice(95, 150), straight, "it shares 5 peptides"),
        (slice(0, 80), lambda net: 1e4 * net % 60, "its peptides elute in another order"),
        (slice(0, 80), lambda net: net * np.nan, "the peptides of run bb have no retention times"),
    ],
)
def test_an_unusable_run_is_left_out_and_named(small, tmp_path, capsys, rows, minutes, message):
    folder = result_folder(tmp_path / "a", psms(small.tags[:100], "a", straight), psms(small.tags[rows], "bb", minutes))
    blank = result_folder(tmp_path / "blank", psms(small.tags[:9], "blank", straight, q_value=0.5))
    assert call(["tags", folder, blank, "--out", str(tmp_path / "built.tsv")]) == 0
    said = capsys.readouterr().err
    assert f"bb is left out: {message}" in said
    assert "blank is left out: no peptide" in said
    built = pd.read_csv(tmp_path / "built.tsv", sep="\t")
    assert set(built["peptide"]) == set(small.tags["peptide"][:100])
    assert set(built["observations"]) == {1}
    assert call(["tags", blank, "--out", str(tmp_path / "none.tsv")]) == 1
    assert not (tmp_path / "none.tsv").exists()


def test_a_tag_has_the_time_of_its_apex_where_the_search_measured_one(small, tmp_path):
    rows = psms(small.tags[:30], "a", straight).assign(modified_peptide=lambda frame: frame["peptide"])
    folder = result_folder(tmp_path / "a", rows.assign(rt_min=rows["rt_min"] + np.arange(30) % 3))
    ions = rows.assign(analyte=rows["peptide"], area=1e6, spectra=1)
    ions.to_csv(tmp_path / "a" / "ion_quantities.tsv", sep="\t", index=False)
    assert call(["tags", folder, "--out", str(tmp_path / "built.tsv")]) == 0
    built = pd.read_csv(tmp_path / "built.tsv", sep="\t").merge(rows, on="peptide")
    assert built["net"].to_numpy() == pytest.approx(
        (built["rt_min"] - rows["rt_min"].min()) / np.ptp(rows["rt_min"]), abs=1e-6
    )
