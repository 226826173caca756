"""Targeted results beside the truth: the peaks of Skyline documents, and what the simulator planted."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mzwatch import analyse
from mzwatch.results.model import Result
from mzwatch.simulate.srm import Design, write_list, write_run

_KEYS = ["run", "transition_group_id"]


def against_document(folder: Path, groups: pd.DataFrame) -> pd.DataFrame:
    """A row for each form of each peak in the folder's truth.tsv, with whether the apex is inside its borders."""
    truth = pd.read_csv(folder / "truth.tsv", sep="\t")
    both = truth.merge(groups[groups.decoy == 0], "left", on=_KEYS, suffixes=("_true", ""))
    return both.assign(
        inside=both.apex_min.between(both.start_min_true, both.end_min_true),
        own_area=both.area.where(both.isotope_true == "light", both.reference_area),
        blank=both.run.str.contains("Blank"),
    )


def log_correlation(both: pd.DataFrame) -> float:
    return float(np.corrcoef(np.log1p(both.own_area.fillna(0)), np.log1p(both.area_true))[0, 1])


def simulated(design: Design, folder: Path, runs: int = 1, **settings: Any) -> tuple[Result, pd.DataFrame]:
    """Simulate and analyse an experiment. The truth has a row for each transition and run."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"run_{run}.mzML" for run in range(runs)]
    truth = pd.concat([write_run(design, path, run) for run, path in enumerate(paths)])
    return analyse("srm", paths, transitions=write_list(design, folder / "list.tsv"), **settings), truth


def judged_targets(result: Result, truth: pd.DataFrame) -> pd.DataFrame:
    """The targets' peak groups. One is false if its peptide is absent, or elutes outside its borders."""
    planted = truth[truth.isotope == "light"].groupby(_KEYS).agg({"area": "sum", "apex_min": "first"})
    groups = result.tables["peakgroups"].frame.query("not decoy").join(planted.add_suffix("_true"), on=_KEYS)
    return groups.assign(
        false=(groups.area_true == 0) | ~groups.apex_min_true.between(groups.start_min, groups.end_min)
    )


def flag_rates(result: Result, truth: pd.DataFrame) -> tuple[float, float]:
    """Recall and precision over the targets' transitions.

    One to which the simulated background happens to add a tenth has interference too, and counts for neither.
    """
    both = result.tables["transitions"].frame.merge(truth, on=["run", "transition_name"], suffixes=("", "_true"))
    both = both[~both.decoy & (both.interference_true | (both.stray_area < 0.1 * both.area_true))]
    return float(both.flagged[both.interference_true].mean()), float(both.interference_true[both.flagged].mean())


def relabelled_decoys(scores: pd.DataFrame, record: str, seed: int) -> pd.DataFrame:
    """A score table's decoys alone, half of them called targets."""
    decoys = scores[scores.decoy == 1]
    codes = pd.factorize(decoys[record])[0]
    return decoys.assign(decoy=np.random.default_rng(seed).permutation(codes.max() + 1)[codes] % 2)
