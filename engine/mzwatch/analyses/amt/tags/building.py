"""A tag database from the peptides that `search` identified in one or more runs."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.chromatography.consensus import FEWEST_SHARED, align_runs
from mzwatch.errors import AnalysisError, InputError
from mzwatch.readers.table import Column, read_table

_COLUMNS = (
    Column("run", "text"),
    Column("peptide", "text"),
    Column("decoy", "flag"),
    Column("explanation", "text", blanks=True),
    Column("q_value", blanks=True),
    Column("peptide_q_value", required=False),
    Column("rt_min", blanks=True),
    Column("peptide_mass"),
    Column("proteins", "text", required=False),
)


def build_tags(
    results: Sequence[Path], max_q_value: float = 0.01, min_runs: int = 1
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tags, and for each run how well it was aligned. `results` are result folders, or their psms.tsv.

    NET runs from 0 to 1 between the first and the last peptide of the run that has the most. The other runs are aligned
    to the runs before them through shared peptides, and a tag's NET is the median over its runs.
    """
    psms = pd.concat([_read(path, max_q_value).assign(source=at) for at, path in enumerate(results)])
    # One sequence has several masses where searches differed in their fixed modifications.
    psms["tag"] = psms.groupby([psms["peptide_mass"].round(3), "peptide"]).ngroup().to_numpy()
    nets, runs = _aligned(psms.groupby(["source", "run", "tag"])["rt_min"].median())
    groups = psms.groupby("tag")
    tags = pd.DataFrame(
        {
            "peptide": groups["peptide"].first(),
            "mono_mass": groups["peptide_mass"].first(),
            "net": nets.median(axis=1),
            "net_sd": nets.std(axis=1),
            "observations": groups.size(),
            "runs": nets.count(axis=1),
            "q_value": groups["q_value"].min(),
            "proteins": groups["proteins"].agg(lambda lists: ";".join(sorted(set(";".join(lists).split(";")) - {""}))),
        }
    )
    tags = tags[tags["runs"] >= min_runs].reset_index(drop=True)
    if tags.empty:
        raise AnalysisError(f"no peptide was identified in {min_runs} runs", remedy="Lower --min-runs.")
    tags.insert(0, "tag_id", np.arange(1, len(tags) + 1))
    return tags, runs


def _read(path: Path, max_q_value: float) -> pd.DataFrame:
    """Accepted matches without a mass shift. An isotope error is none: the peptide is the same."""
    if path.is_dir() and not (path := path / "psms.tsv").exists():
        raise InputError(
            "it holds no psms.tsv", path=path.parent, remedy="Name a result folder of `mzwatch run search`."
        )
    psms = read_table(path, _COLUMNS, "table of search results").reindex(columns=[column.name for column in _COLUMNS])
    psms["q_value"] = psms["q_value"].clip(lower=psms["peptide_q_value"])
    plain = psms["explanation"].str.fullmatch(r"none|isotope error [+-]?\d+")
    psms = psms[plain & ~psms["decoy"] & (psms["q_value"] <= max_q_value)]
    if psms.empty:
        problem = f"no peptide without a mass shift is identified at a q-value of {max_q_value:g}"
        raise AnalysisError(problem, path=path, remedy="Check the search, or leave this result out.")
    timed = psms.groupby("run")["rt_min"].nunique()
    if (timed < 2).any():
        remedy = "Search a file that has them, such as mzML or MGF with RTINSECONDS."
        raise InputError(f"the peptides of run {timed.idxmin()} have no retention times", path=path, remedy=remedy)
    return psms.dropna(subset="rt_min").assign(proteins=lambda frame: frame["proteins"].fillna("").astype(str))


def _aligned(times: pd.Series) -> tuple[pd.DataFrame, pd.DataFrame]:
    """NETs with a row for each tag and a column for each run, and a report."""
    by_run = {key: part.droplevel([0, 1]) for key, part in times.groupby(level=[0, 1])}
    consensus = align_runs(by_run)[0]
    for (_, run), shared in consensus.unaligned.items():
        if shared < FEWEST_SHARED:
            problem = f"too few anchors to align run {run}: it shares {shared} peptides with the other runs"
            raise AnalysisError(
                problem, remedy=f"It needs {FEWEST_SHARED}. Leave it out, or add a run that links them."
            )
        problem = f"the peptides of run {run} elute in another order than in the other runs"
        raise AnalysisError(problem, remedy="Build a database from runs of one kind of chromatography.")
    report = [(key[1], len(by_run[key]), one.shared, one.net_spread) for key, one in consensus.alignments.items()]
    return consensus.nets, pd.DataFrame(report, columns=["run", "peptides", "shared", "net_spread"])
