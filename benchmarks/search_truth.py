"""The search's real data, and how matches are judged against its labels."""

import gzip
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from benchmarks.harness import DATA

FOLDER = DATA / "search"
HUMAN, YEAST = FOLDER / "human_swissprot.fasta.gz", FOLDER / "yeast_UP000002311.fasta.gz"
CONTAMINANTS = FOLDER / "crap_contaminants.fasta"
LABELLED = [FOLDER / f"human_qeplus_{name}.mgf.gz" for name in ("F5", "H5")]
UNLABELLED = [FOLDER / f"hek293_velos_{number}.mzML.gz" for number in range(2, 6)]
SIMULATED = FOLDER / "specoms_SIMULATED_3000.mgf.gz"


def text_of(path: Path) -> str:
    return (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).decode()


def plain(sequences: pd.Series) -> pd.Series:
    """Letters alone, with L as I."""
    return sequences.str.replace(r"\[.*?\]|[^A-Z]", "", regex=True).str.replace("L", "I")


def accepted(psms: pd.DataFrame) -> pd.DataFrame:
    return psms[(psms["q_value"] <= 0.01) & (psms["decoy"] == 0)]


def with_labels(psms: pd.DataFrame) -> pd.DataFrame:
    """Matches of LABELLED with their SEQ= lines. Without a run, the index goes on through the files, as Sage's does."""
    labels = {path.name.partition(".")[0]: re.findall(r"(?m)^SEQ=(\S+)", text_of(path)) for path in LABELLED}
    if "run" in psms:
        return psms.assign(label=[labels[run][at] for run, at in zip(psms["run"], psms["index"], strict=True)])
    joined = [label for run in labels.values() for label in run]
    return psms.assign(label=[joined[at] for at in psms["index"]])


def exact_and_unrelated(psms: pd.DataFrame) -> tuple[int, int]:
    """An unrelated peptide shares no 6 residues in a row with its label."""
    pairs = list(zip(plain(psms["peptide"]), plain(psms["label"]), strict=True))
    related = sum(any(found[at : at + 6] in label for at in range(len(found) - 5)) for found, label in pairs)
    return sum(found == label for found, label in pairs), len(pairs) - related


def on_labelled_methionine(psms: pd.DataFrame) -> pd.Series:
    """For each match to a label with an oxidation that has the label's peptide: whether it is located there."""
    oxidised = psms[psms["label"].str.contains("UNIMOD:35") & (plain(psms["peptide"]) == plain(psms["label"]))]
    marked = oxidised["label"].str.replace("M[UNIMOD:35]", "m").str.replace(r"\[.*?\]|[^A-Zm]", "", regex=True)
    sites = zip(marked, oxidised["location"].fillna(0).astype(int), strict=True)
    return pd.Series([location > 0 and label[location - 1] == "m" for label, location in sites])


def right_by_title(peptides: pd.Series, titles: pd.Series) -> pd.Series:
    return plain(peptides) == plain(titles)


def beside_specoms(ours: Path) -> pd.DataFrame:
    theirs = pd.read_csv(FOLDER / "specoms_result_for_SIMULATED_3000.csv", sep=";")
    return pd.read_csv(ours, sep=";").merge(theirs, on="spectrumID", how="right", suffixes=("", "_theirs"))


def tryptic(paths: Sequence[Path]) -> set[str]:
    """The default digest, made without the engine, with L as I."""

    def peptides(protein: str) -> Iterator[str]:
        pieces = re.split("(?<=[KR])(?!P)", protein)
        return (one for one in (*pieces, *map(str.__add__, pieces, pieces[1:])) if 7 <= len(one) <= 30)

    entries = (entry for path in paths for entry in text_of(path).replace("L", "I").split("\n>"))
    return {one for entry in entries for one in peptides("".join(entry.partition("\n")[2].split()))}
