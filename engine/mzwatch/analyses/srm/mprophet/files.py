"""mProphet's output tables, and mQuest's table of scores."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.statistics.scoring import Scoring
from mzwatch.arrays import Floats
from mzwatch.results.tsv import defuse, tsv_lines

_STAT_COLUMNS = ["qvalue", "svalue", "TP", "FP", "TN", "FN", "FDR", "sens", "cutoff"]


def mprophet_files(rows: pd.DataFrame, scoring: Scoring) -> dict[str, Callable[[Path], None]]:
    """`rows` are the candidates, as mQuest hands them to mProphet."""
    added = pd.DataFrame(
        {
            "LD1": scoring.d_score - scoring.weights.intercept,
            "peak_group_rank": scoring.rank,
            "d_score": scoring.d_score,
            "m_score": _m_scores(scoring),
        }
    )
    given = cache(lambda: _lines(rows.assign(decoy=np.where(rows.decoy, "TRUE", "FALSE"))))
    scored = cache(lambda: [f"{first}\t{second}" for first, second in zip(given(), _lines(added), strict=True)])
    best = [0, *(np.flatnonzero((scoring.rank == 1) & ~rows.decoy.to_numpy()) + 1).tolist()]
    weights = ["LD1", *(f"{name}\t{weight!r}" for name, weight in scoring.weights.by_score.items())]
    lines: dict[str, Callable[[], list[str]]] = {
        "scores": given,
        "all_peakgroups": scored,
        "peakgroups": lambda: [scored()[at] for at in best],
        "classifier": lambda: weights,
    }
    if rates := scoring.rates:
        lines["stat"] = partial(_lines, rates.at_levels()[_STAT_COLUMNS])
        lines["raw_stat"] = partial(_lines, rates.cutoffs[_STAT_COLUMNS])
    return {f"mProphet_{name}.xls": partial(_write, make) for name, make in lines.items()}


def _m_scores(scoring: Scoring) -> Floats:
    """For every candidate, the q-value of the nearest score among the records' best."""
    if not scoring.rates:
        return np.full(len(scoring.d_score), np.nan)
    best = scoring.d_score[scoring.best[scoring.tested]]
    order = np.argsort(-best, kind="stable")
    nearest = np.minimum(np.searchsorted(-best[order], -scoring.d_score), len(best) - 1)
    m_score = np.where(np.isnan(scoring.d_score), np.nan, scoring.rates.q_value[order][nearest])
    m_score[scoring.best] = scoring.columns()["q_value"]
    return m_score


def _lines(table: pd.DataFrame) -> list[str]:
    return tsv_lines(defuse(table), missing="NA")


def _write(lines: Callable[[], list[str]], path: Path) -> None:
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        file.writelines(f"{line}\n" for line in lines())
