"""The metrics of a result."""

from collections.abc import Sequence
from math import nan

import pandas as pd

from mzwatch.analyses.amt.analysed_run import AnalysedRun
from mzwatch.results.model import Metric, Result, Table
from mzwatch.stats.robust import robust_sd


def _run_metrics(run: AnalysedRun) -> dict[str, Metric]:
    metrics: dict[str, Metric] = {"features": len(run.features.frame)}
    if matching := run.matching:
        anchors = matching.anchors
        metrics |= {
            "matched_features": len(run.identities),
            "mass_shift_ppm": float(anchors["raw_ppm_error"].median()),
            "mass_spread_ppm": robust_sd(anchors["ppm_error"], 0),
            "net_spread": robust_sd(anchors["net_error"], 0),
            "tolerance_ppm": matching.region.ppm,
            "tolerance_net": matching.region.net,
        }
    if run.pairs is not None:
        ratios = run.pairs["ratio"][~run.pairs["ambiguous"]]
        metrics |= {"pairs": len(ratios), "median_ratio": float(ratios.median()) if ratios.notna().any() else nan}
    return metrics


def add_metrics(result: Result, runs: Sequence[AnalysedRun]) -> None:
    """Over several runs counts are summed and the rest are medians; the table of runs has each run's own."""
    table = pd.DataFrame([{"run": one.name, **_run_metrics(one)} for one in runs])
    if "tags" in result.tables:
        tags = result.tables["tags"].frame
        table.insert(1, "unique_tags", table["run"].map(tags["run"].value_counts()).fillna(0).astype(int))
        result.metrics["unique_tags"] = tags["tag_id"].nunique()
    if "proteins" in result.tables:
        result.metrics["proteins"] = result.tables["proteins"].frame["protein"].nunique()
    for name, values in table.drop(columns="run").items():
        middle = float(values.dropna().median()) if values.notna().any() else None
        result.metrics.setdefault(name, int(values.sum()) if values.dtype.kind == "i" else middle)
    if len(runs) > 1:
        result.metrics["runs"] = len(runs)
        result.tables["runs"] = Table("Runs", table, key=("run",), names=("run",), main=tuple(table.columns[1:5]))
