"""The plots of the peaks and of the scans behind them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mzwatch.results.model import Plot, Series, SeriesKind

_BY_SCAN = (
    ("calibrant_error", "calibrant_error_ppm", "Calibrant error by scan", "error (ppm)"),
    ("injection_time", "injection_ms", "Injection time by scan", "injection time (ms)"),
    ("total_intensity", "total_intensity", "Total intensity by scan", "intensity"),
)


def stitch_plots(frames: Mapping[str, pd.DataFrame]) -> dict[str, Plot]:
    """A series for each run, named by it. A plot that would be empty is left out."""
    plots = {"spectrum": _spectrum(frames["peaks"])}
    if "injection" in frames:
        trace = frames["injection"]
        ends = Series.rules("stitched range", "marks", trace[["start_min", "end_min"]].median().tolist())
        name = trace["run"] + trace["polarity"].map({-1: " (negative)"}).fillna("").astype(str)
        traces = trace.assign(
            run=name + trace["faims_cv"].map(" at {:g} V".format).where(trace["faims_cv"].notna(), "")
        )
        series = [*_by_run(traces, "rt_min", "total_intensity", "line"), ends]
        plots["plug"] = Plot("Sample plug", "time (min)", "total intensity", series)
    if "scans" not in frames:
        return plots
    if len(pairs := frames["pairs"]):
        ratios = _by_run(pairs.assign(log_ratio=np.log2(pairs["ratio"])), "mz", "log_ratio", "points")
        series = [*ratios, Series.rules("equal", "levels", [0])]
        plots["overlap_ratios"] = Plot("Overlap ratios", "m/z", "log2 (lower / upper segment)", series, diagnostic=True)
    for key, column, title, label in _BY_SCAN:
        known = frames["scans"].dropna(subset=column)
        series = _by_run(known[known["kept"]], "scan", column, "points")
        if len(dropped := known[~known["kept"]]):
            series.append(Series("dropped", dropped["scan"].to_numpy(), dropped[column].to_numpy(), "points"))
        if series:
            plots[key] = Plot(title, "scan", label, series, diagnostic=True)
    return plots


def _spectrum(peaks: pd.DataFrame) -> Plot:
    """Beside positive ions, the negative ones point down."""
    both = peaks["polarity"].nunique() > 1
    shown = peaks.assign(intensity=peaks["intensity"] * peaks["polarity"]) if both else peaks
    series = _by_run(shown.sort_values("mz", kind="stable"), "mz", "intensity", "sticks")
    place = {run: at for at, run in enumerate(peaks["run"].unique())}
    series.sort(key=lambda one: place[one.name])
    return Plot("Stitched spectrum", "m/z", "intensity (negative ions down)" if both else "intensity", series)


def _by_run(frame: pd.DataFrame, x: str, y: str, kind: SeriesKind) -> list[Series]:
    return [Series(run, rows[x].to_numpy(), rows[y].to_numpy(), kind) for run, rows in frame.groupby("run", sort=False)]
