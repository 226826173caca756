"""Quality control that a person steers, and verdicts in the results."""

import csv
import getpass
import io
import json
import statistics
from pathlib import Path

import pandas as pd
import pytest

from mzwatch.simulate import srm

LIMIT = 'kind = "tally"\nlimits.value = { baseline_runs = 3, min = 1 }'


def verdicts(facility):
    facility.settle()
    return "".join(point.verdict[0] for point in facility.trend())


def baseline(facility):
    return [point.label.removesuffix(".mzML") for point in facility.trend() if point.findings["value"]["in_baseline"]]


def test_what_enters_a_baseline_and_how_people_steer_it(facility):
    facility.configure(analysis=LIMIT, patterns=["*.mzML"], workers=2)
    runs = {"a": 29, "failed": 0, "Blank_1": 2, "rejected": 13, "b": 30, "odd": 60, "c": 31, "d": 50, "e": 51, "f": 49}
    for day, (name, value) in enumerate(runs.items(), 1):
        facility.acquire(f"{name}.mzML", value, day)
    facility.start()
    assert (verdicts(facility), baseline(facility)) == ("pfpfpppppp", ["a", "b", "odd"])
    ids = {point.label.removesuffix(".mzML"): point.job_id for point in facility.trend()}

    facility.call("exclude", ids["odd"], "--reason", "=wrong vial")
    assert (verdicts(facility), baseline(facility)) == ("pfpfpppfff", ["a", "b", "c"])
    facility.call("note", "lc", "new column", "--at", "2005-01-08T00:00Z", "--new-baseline")
    assert (verdicts(facility), baseline(facility)) == ("pfpfpppppp", list("abcdef"))

    facility.acquire("g.mzML", 52.5, 11)
    assert verdicts(facility)[-1] == "w"
    job = facility.current()["g.mzML"]
    rule = "at least 1, Westgard's rules on 50 ± 1 (1-2s: over 2 SD from the baseline)"
    assert facility.manifest(job)["checks"] == [{"subject": "value", "value": 52.5, "rule": rule, "verdict": "warn"}]
    assert facility.manifest(job)["verdict"] == "warn"
    assert "rules on 50 ± 1" in Path(job.result_dir, "report.html").read_text()
    checks = facility.manifest(facility.current()["rejected.mzML"])["checks"]
    assert [(check["subject"], check["verdict"]) for check in checks] == [("value", "pass"), ("sum", "fail")]

    for name, why in (("failed", "failed a limit"), ("Blank_1", "is a blank"), ("odd", "is excluded")):
        assert why in facility.call("baseline", ids["a"], ids["b"], ids[name], status=1)
    facility.call("baseline", ids["b"], ids["c"], ids["d"], ids["f"])
    assert (verdicts(facility)[-1], baseline(facility)) == ("p", list("abcdf"))

    rows = list(csv.DictReader(io.StringIO(facility.call("trends", "lc", "--metric", "value")), delimiter="\t"))
    assert (float(rows[-1]["mean"]), float(rows[-1]["sd"])) == (40, pytest.approx(statistics.stdev([30, 31, 50, 49])))
    assert (rows[7]["events"], rows[5]["excluded"][:12]) == ("new baseline: new column", "'=wrong vial")

    assert facility.call("status", "--check", status=1).count("out of limits") == 2
    facility.call("acknowledge", "--all", "--comment", "seen")
    assert facility.call("status", "--check") == "OK\n"
    told = [line.split()[1:] for line in facility.call("note", "lc").splitlines()[1:]]
    assert [words[0] for words in told] == ["baseline", "exclude", "new", "acknowledge", "acknowledge"]
    assert all(getpass.getuser() in words for words in told)


def test_limits_by_sample_type_follow_the_sheet_and_other_settings_have_their_own_baseline(facility):
    limits = """[instruments.lc.analyses.limits]
        value = { baseline_runs = 3, sample_types = ["qc"] }
        carry_over = { metric = "value", max = 1, sample_types = ["blank"] }"""
    facility.configure(instrument='sample_sheets = ["*.csv"]', more=limits)
    for name, value in {"a": 9, "b": 10, "c": 500, "d": 11, "e": 2, "f": 20}.items():
        facility.drop(f"{name}.txt", f"value {value}")
    facility.start()
    assert {job.verdict for job in facility.settle()} == {""}
    facility.drop("sheet.csv", "run,sample_type\na,qc\nb,qc\nc,unknown\nd,qc\ne,blank\nf,qc\n", unique=False)
    assert [job.verdict for job in facility.settle()] == ["pass", "pass", "", "pass", "fail", "fail"]

    facility.configure(instrument='sample_sheets = ["*.csv"]', analysis='kind = "probe"\nscale = 100', more=limits)
    facility.until(lambda: "reloaded" in facility.log())
    facility.drop("QC_7.txt", "value 10")
    facility.settle()
    assert facility.trend("probe")[-1].findings["value"] == {
        "verdict": "pass",
        "reason": "",
        "lines": {},
        "in_baseline": True,
    }


def test_limits_apply_to_single_analytes_of_srm(facility):
    (facility.home / "made").mkdir()
    demo = srm.demo(facility.home / "made")
    settings = "\n".join(f"{key} = {json.dumps(value)}" for key, value in demo.analyses[0].items() if key != "limits")
    facility.configure(analysis=settings, patterns=["*.mzML"])
    demo.files[0].rename(facility.incoming / "a.mzML")
    facility.start()
    (first,) = facility.settle()
    row = pd.read_csv(Path(first.result_dir, "quantities.tsv"), sep="\t").iloc[0]
    limits = f"""[instruments.lc.analyses.limits]
        area = {{ analyte = {json.dumps(row.analyte)}, min = {row.value * 2} }}
        absent = {{ analyte = "NOSUCHPEPTIDE", metric = "area", min = 1 }}"""
    facility.configure(analysis=settings, patterns=["*.mzML"], more=limits)
    facility.until(lambda: "reloaded" in facility.log())
    facility.call("reprocess", first.id)
    second = facility.settle()[1]
    checks = [(check["subject"], check["value"], check["verdict"]) for check in facility.manifest(second)["checks"]]
    assert checks == [(f"area[{row.analyte}]", pytest.approx(row.value), "fail"), ("area[NOSUCHPEPTIDE]", None, "fail")]
    assert (second.verdict, facility.alerts()) == ("fail", ["breach"])
