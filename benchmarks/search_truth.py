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
ION_TRAP, ECOLI = FOLDER / "lowres" / "ecoli_cid.mzML.gz", FOLDER / "lowres" / "ecoli.fasta.gz"
BSA = DATA / "amt" / "openms_bsa" / "BSA1.mzML.gz"
TMT, ETD = FOLDER / "tmt" / "iprg2013_F13.mgf.gz", FOLDER / "etd" / "yeast_it_etd.mzML.gz"
PHOSPHO, PHOSPHO_PROTEINS = FOLDER / "phospho" / "velos_cid_30.mgf.gz", FOLDER / "phospho" / "human_cut.fasta.gz"
SEMI, SEMI_PROTEINS = FOLDER / "semi" / "qtof_nterm_F001326.mgf.gz", FOLDER / "semi" / "human_cut.fasta.gz"
SEMI_SETTINGS = {
    "enzyme": "arg-c",
    "specificity": "semi",
    "fixed_modifications": ("C+57.021464", "K+42.010565"),
    "variable_modifications": ("nterm+42.010565", "M+15.994915", "nterm Q-17.026549", "nterm E-18.010565"),
    "precursor_tolerance_da": 0.3,
    "fragment_tolerance_da": 0.3,
}
"""The digest and tolerances of the Mascot search, with the usual modifications of N-terminomics."""


def text_of(path: Path) -> str:
    return (gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()).decode()


def plain(sequences: pd.Series) -> pd.Series:
    """Letters alone, with L as I."""
    return sequences.str.replace(r"\[.*?\]|[^A-Z]", "", regex=True).str.replace("L", "I")


def accepted(psms: pd.DataFrame, q: float = 0.01) -> pd.DataFrame:
    return psms[(psms["q_value"] <= q) & (psms["decoy"] == 0)]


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


def comets_sure_phosphopeptides() -> pd.DataFrame:
    found = pd.read_csv(PHOSPHO.with_name("velos_cid_30.comet.tsv.gz"), sep="\t")
    return found[found["e-value"] < 0.01]


def mascots_sure_peptides() -> pd.DataFrame:
    found = pd.read_csv(SEMI.with_name("qtof_nterm_F001326.mascot.tsv.gz"), sep="\t")
    return found[found["ions_score"] > found["identity_threshold_p05"]]


def ranked_first(psms: pd.DataFrame, theirs: pd.DataFrame) -> int:
    """How many of another engine's peptides are the best match of their spectra."""
    both = theirs.merge(psms, on="index")
    return int((plain(both["peptide_x"]) == plain(both["peptide_y"])).sum())


class Entrapment:
    """Each match to a foreign peptide stands for 1 + own peptides / foreign peptides false matches."""

    def __init__(self, own: Sequence[Path], foreign: Path) -> None:
        self.fasta, self._held = (*own, foreign), tryptic(own)
        self._proteins = "-".join(protein for path in own for protein in _proteins(path))
        self._factor = 1 + len(self._held) / len(tryptic([foreign]) - self._held)

    def false_matches(self, peptides: pd.Series) -> float:
        found = plain(peptides.astype(str))
        return self._factor * sum(one not in self._held and one not in self._proteins for one in found)


def _proteins(path: Path) -> list[str]:
    return ["".join(entry.partition("\n")[2].split()) for entry in text_of(path).replace("L", "I").split("\n>")]


def tryptic(paths: Sequence[Path]) -> set[str]:
    """The default digest, made without the engine, with L as I."""

    def peptides(protein: str) -> Iterator[str]:
        pieces = re.split("(?<=[KR])(?!P)", protein)
        return (one for one in (*pieces, *map(str.__add__, pieces, pieces[1:])) if 7 <= len(one) <= 30)

    return {one for path in paths for protein in _proteins(path) for one in peptides(protein)}
