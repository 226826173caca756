import math
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest

from mzwatch import InputError, Result, Table
from mzwatch.review.decisions import Decision, Decisions
from mzwatch.review.marks import apply_review
from mzwatch.review.table import read_decisions, save_decisions


def test_the_last_decision_holds_and_one_for_all_runs_reaches_runs_to_come():
    log = [
        Decision("a", "Gly", "absent"),
        Decision("", "Gly", "boundaries", 1, 2),
        Decision("b", "Gly", "automatic"),
        Decision("c", "Gly", "reject"),
        Decision("c", "Gly", "exclude"),
        Decision("c", "Gly", "accept"),
    ]
    decisions = Decisions(log)
    assert decisions.peak("a", "Gly") is decisions.peak("later", "Gly") is log[1]
    assert decisions.peak("b", "Gly") is None
    assert decisions.mark("c", "Gly") == "manual, excluded"
    assert decisions.in_force() == [log[1], log[2], log[4]]


def test_what_is_saved_is_read_back(tmp_path):
    made = Decision("run.1", 'PEP"T[Oxidation]/2', "boundaries", 1.25, 1.5, "Åsa", "2026-01-02T03:04:05+01:00", "=1+1")
    save_decisions(tmp_path / "d.tsv", [made])
    assert read_decisions(tmp_path / "d.tsv").log == (made,)
    assert "\t'=1+1" in (tmp_path / "d.tsv").read_text()


def test_reviewers_who_save_at_once_lose_nothing(tmp_path):
    def review(who):
        for at in range(5):
            save_decisions(tmp_path / "d.tsv", [Decision(f"run{at}", who, "reject", who=who)])

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(review, "ABCD"))
    assert len(read_decisions(tmp_path / "d.tsv").in_force()) == 20


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_table_from_a_spreadsheet_is_read_and_added_to_and_kept(tmp_path, encoding):
    path = tmp_path / "d.csv"
    text = "Review\r\n\r\nRun;Analyte;Action;Start (min);End (min);Who\r\nA.RAW;Gly;Boundaries;1,25;1,5;Åsa\r\n"
    path.write_bytes(text.encode(encoding))
    save_decisions(path, [Decision("B", "Gly", "boundaries", 2.125, 2.5)])
    first, second = read_decisions(path).log
    assert (first, second.start_min) == (Decision("A", "Gly", "boundaries", 1.25, 1.5, "Åsa"), 2.125)
    assert [kept.read_bytes() for kept in tmp_path.glob("d.as-edited-*.csv")] == [text.encode(encoding)]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("a\tGly\trejekt\t\t", "Did you mean 'reject'"),
        ("a\tGly\tboundaries\t2\t1", "is not before its end"),
        ("a\tGly\tboundaries\t2\t", "both a start and an end"),
        ("a\tGly\tabsent\t1\t2", "takes no times"),
    ],
)
def test_a_wrong_row_is_named(tmp_path, row, message):
    (tmp_path / "d.tsv").write_text(f"run\tanalyte\taction\tstart_min\tend_min\n{row}\n")
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        read_decisions(tmp_path / "d.tsv")


def test_a_rejected_row_is_marked_and_has_no_quantity(tmp_path):
    long = pd.DataFrame({"analyte": ["Gly", "Gly", "His"], "run": ["a", "b", "a"], "value": [1.0, 2.0, 3.0]})
    wide = pd.DataFrame({"name": ["Gly", "His"], "a": [1.0, 3.0], "b": [2.0, math.nan]})
    result = Result(
        tables={
            "peaks": Table("Peaks", long, analyte="analyte"),
            "matrix": Table("Matrix", wide, analyte="name"),
            "quantities": Table("Quantities", long, analyte="analyte"),
        }
    )
    save_decisions(tmp_path / "d.tsv", [Decision("b", "Gly", "reject"), Decision("a", "Ala", "reject")])
    apply_review(result, tmp_path / "d.tsv")
    assert result.tables["quantities"].frame["value"].tolist() == [1, 3]
    assert result.tables["peaks"].frame["review"].tolist() == ["", "rejected", ""]
    assert result.tables["matrix"].frame["b"].isna().all()
    assert result.tables["decisions"].frame["applied"].tolist() == [True, False]
    assert "Ala in a" in result.warnings[0]
