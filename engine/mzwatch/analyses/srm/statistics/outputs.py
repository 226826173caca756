"""What srm and prophet both report: the statistics' tables and plots, and mProphet's own files."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.statistics.pdf import write_pdf
from mzwatch.analyses.srm.statistics.scoring import Candidates, Scoring
from mzwatch.arrays import Bools, Floats
from mzwatch.results.model import Plot, Result, Series, Table
from mzwatch.results.tsv import defuse

_STAT_COLUMNS = ["qvalue", "svalue", "TP", "FP", "TN", "FN", "FDR", "sens", "cutoff"]
_PLAIN_NAMES = {
    "qvalue": "q_value",
    "cutoff": "d_score",
    "targets": "targets",
    "decoys": "decoys",
    "svalue": "sensitivity",
    "FDR": "fdr",
    "TP": "true_targets",
    "FP": "false_targets",
}


def add_statistics(result: Result, candidates: Candidates, scoring: Scoring, rows: pd.DataFrame, fdr: float) -> None:
    """`rows` are the candidates with the columns that mProphet would have been given."""
    if scoring.rates:
        levels = scoring.rates.at_levels()[list(_PLAIN_NAMES)].rename(columns=_PLAIN_NAMES)
        levels = levels[levels.q_value > 0].fillna({"targets": 0, "decoys": 0}).astype({"targets": int, "decoys": int})
        result.tables["error_rates"] = Table("FDR and sensitivity", levels.reset_index(drop=True))
    result.tables["weights"] = Table(f"Weights ({scoring.method})", scoring.weights.table())
    plots = _plots(candidates, scoring, fdr)
    result.plots |= plots
    result.files["statistics.pdf"] = partial(write_pdf, list(plots.values()))
    result.files |= {f"mProphet_{name}.xls": write for name, write in _mprophet_files(rows, scoring).items()}


def _plots(candidates: Candidates, scoring: Scoring, fdr: float) -> dict[str, Plot]:
    decoy, marks = candidates.decoy[scoring.best], []
    if scoring.rates and len(passing := scoring.rates.cutoffs.cutoff[scoring.rates.cutoffs.qvalue <= fdr]):
        marks = [Series.rules(f"q = {fdr:g}", "marks", [passing.min()])]
    plots = {"d_score": _histogram("d_score", scoring.d_score[scoring.best], decoy, marks)}
    if scoring.rates:
        cutoffs = scoring.rates.cutoffs.iloc[::-1]
        x = cutoffs.cutoff.to_numpy()
        lines = [
            Series(name, x, cutoffs[column].to_numpy())
            for name, column in (("FDR (q-value)", "qvalue"), ("sensitivity", "svalue"))
        ]
        plots["error_rates"] = Plot("FDR and sensitivity", "d_score cutoff", "fraction", [*lines, *marks])
    for at, name in enumerate(candidates.scores, 1):
        plots[f"score_{at}"] = _histogram(name, candidates.scores[name].to_numpy(float)[scoring.best], decoy, [])
    return plots


def _histogram(name: str, values: Floats, decoy: Bools, marks: list[Series]) -> Plot:
    known = np.isfinite(values)
    low, high = (values[known].min(), values[known].max()) if known.any() else (0.0, 1.0)
    pad = max(abs(high), 1) / 2 if high - low <= 1e-9 * max(abs(high), 1e-290) else 0
    edges = np.linspace(low - pad, high + pad, int(np.clip(2 * np.sqrt(known.sum()), 10, 40)) + 1)
    series = [
        Series(kind, (edges[1:] + edges[:-1]) / 2, np.histogram(values[known & chosen], edges)[0], "bars")
        for kind, chosen in (("targets", ~decoy), ("decoys", decoy))
        if chosen.any()
    ]
    return Plot(name, "score of the best peak group", "records", [*series, *marks])


def _mprophet_files(rows: pd.DataFrame, scoring: Scoring) -> dict[str, Callable[[Path], None]]:
    m_score = np.full(len(rows), np.nan)
    if scoring.rates:
        best = scoring.d_score[scoring.best]
        best = best[~np.isnan(best)]
        order = np.argsort(-best, kind="stable")
        nearest = np.minimum(np.searchsorted(-best[order], -scoring.d_score), len(best) - 1)
        m_score = np.where(np.isnan(scoring.d_score), np.nan, scoring.rates.q_value[order][nearest])
    scored = rows.assign(
        decoy=np.where(rows.decoy, "TRUE", "FALSE"),
        LD1=scoring.d_score - scoring.weights.intercept,
        peak_group_rank=scoring.rank,
        d_score=scoring.d_score,
        m_score=m_score,
    )
    tables = {"all_peakgroups": scored, "peakgroups": scored[(scoring.rank == 1) & ~rows.decoy]}
    if scoring.rates:
        tables |= {"stat": scoring.rates.at_levels()[_STAT_COLUMNS], "raw_stat": scoring.rates.cutoffs[_STAT_COLUMNS]}
    files: dict[str, Callable[[Path], None]] = {name: partial(_write, table) for name, table in tables.items()}
    return files | {"classifier": partial(_write_classifier, scoring.weights.by_score)}


def _write(table: pd.DataFrame, path: Path) -> None:
    defuse(table).to_csv(path, sep="\t", index=False, na_rep="NA", lineterminator="\n", errors="replace")


def _write_classifier(weights: dict[str, float], path: Path) -> None:
    lines = ["LD1", *(f"{name}\t{weight!r}" for name, weight in weights.items())]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
