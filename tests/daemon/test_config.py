from pathlib import Path

import pytest

from mzwatch import ConfigError
from mzwatch.analyses import find_analysis
from mzwatch_daemon.config import load_config, path_problems

GOOD = """# µ
[instruments.ft]
watch = "in"
output = "out"
[[instruments.ft.analyses]]
kind = "stitch"
repetition_rate = 50
"""


def load(tmp_path, content):
    (tmp_path / "m.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(tmp_path / "m.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_paths_start_at_the_file_however_it_is_saved(tmp_path, encoding):
    config = load(tmp_path, GOOD.replace("\n", "\r\n").encode(encoding))
    assert (config.state_dir, config.instruments["ft"].watch) == (tmp_path / "state", tmp_path / "in")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("# µ", "wrokers = 2", "wrokers: there is no such key. Did you mean 'workers'?"),
        ("watch", "wacth", "instruments.ft.wacth: there is no such key. Did you mean 'watch'?"),
        (
            "repetition_rate",
            "repetition-rate",
            "analyses[1].repetition-rate: stitch has no such key. Did you mean 'repetition_rate'?",
        ),
        ("repetition_rate = 50", 'pattern = ["*"]', "Did you mean 'patterns'?"),
        ('"stitch"', '"stich"', "analyses[1].kind: there is no analysis 'stich'. Did you mean 'stitch'?"),
        ("50", "500", "analyses[1].repetition_rate: it should be less than"),
        ("50", "50,5", "Write numbers with a decimal point"),
        ("repetition_rate = 50", 'settings_csv = "no.csv"', "analyses[1].settings_csv: there is no file"),
        (
            "repetition_rate = 50",
            "limits.peaks = { mni = 1 }",
            "limits.peaks.mni: there is no such key. Did you mean 'min'?",
        ),
        ("repetition_rate = 50", "limits.peaks = { mean = 1 }", "both mean and sd"),
        ("repetition_rate = 50", '[[instruments.ft.analyses]]\nkind = "stitch"', "two analyses are called 'stitch'"),
        ("repetition_rate = 50", 'name = "../up"', "cannot name a folder"),
        ('"in"', '"C:\\Users\\data"', "Put a Windows path in single quotes"),
        ('"in"', '"D:\\temp\\new"', "instruments.ft.watch: the text holds a control character"),
        ('"in"', "'D:\\data'", "is a Windows path"),
        ('"in"', "\u201cin\u201d", "curly quotation marks"),
        ('"in"', '"out"', "it is the watched folder"),
        ('"in"', '"in"\npatterns = "*.raw"', 'it should be a list, such as ["a", "b"]'),
        ('"in"', '"in"\nconverter = ["msconvert"]', "it needs {input}"),
        ('watch = "in"', "", "instruments.ft.watch: this setting is required"),
        ("# µ", 'executor = "dask"', "go together"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_remedy(tmp_path, old, new, message):
    with pytest.raises(ConfigError) as caught:
        load(tmp_path, GOOD.replace(old, new))
    assert str(caught.value).startswith(str(tmp_path / "m.toml"))
    assert message in str(caught.value)


def test_no_message_quotes_an_alert_url(tmp_path):
    with pytest.raises(ConfigError) as caught:
        load(tmp_path, '[alerts]\nurls = "json://u:hunter2@127.0.0.1"\n' + GOOD)
    config = load(
        tmp_path, '[alerts]\nurls = ["nonsense://u:hunter2@127.0.0.1"]\ncommand = ["no-such-program"]\n' + GOOD
    )
    problems = list(path_problems(tmp_path / "m.toml", config))
    assert [problem.place for problem in problems] == ["instruments.ft.watch", "alerts.command", "alerts.urls[1]"]
    assert "hunter2" not in f"{caught.value} {problems} {config!r}"


@pytest.mark.parametrize(
    "example", sorted((Path(__file__).parents[2] / "config").glob("*.toml")), ids=lambda path: path.name
)
def test_each_example_profile_loads(tmp_path, example):
    for name in ("human.fasta", "contaminants.fasta", "transitions.tsv", "tags.mdb", "segments.csv", "ions.tsv"):
        (tmp_path / name).touch()
    assert load(tmp_path, example.read_bytes()).instruments


def test_kinds_and_choices_may_have_any_letter_case(tmp_path):
    text = GOOD.replace('"stitch"', '"Stitch"').replace("repetition_rate = 50", 'polarity = "NEGATIVE"')
    [step] = load(tmp_path, text.encode()).instruments["ft"].analyses
    assert (step.kind, step.name) == ("stitch", "stitch")
    assert find_analysis(step.kind).settings.parse(step.settings).polarity == "negative"


def test_a_code_page_that_cannot_be_told_is_refused_except_in_comments(tmp_path):
    assert load(tmp_path, GOOD.replace("µ", "данные").encode("cp1251")).instruments
    with pytest.raises(ConfigError, match=r"line \d+.*Save it as UTF-8"):
        load(tmp_path, GOOD.replace('"in"', '"данные"').encode("cp1251"))
