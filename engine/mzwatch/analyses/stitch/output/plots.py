"""The plots of a stitching result."""

import numpy as np
import pandas as pd

from mzwatch.results.model import Plot, Series, SeriesKind


def stitch_plots(peaks: pd.DataFrame, pairs: pd.DataFrame, scans: pd.DataFrame) -> dict[str, Plot]:
    """A series for each run, named by it. A plot that would be empty is left out."""
    plots = {"spectrum": Plot("Stitched spectrum", "m/z", "intensity", _by_run(peaks, "mz", "intensity", "sticks"))}
    if len(pairs):
        ratios = _by_run(pairs.assign(log_ratio=np.log2(pairs["ratio"])), "mz", "log_ratio", "points")
        series = [*ratios, Series.rules("equal", "levels", [0])]
        plots["overlap_ratios"] = Plot("Overlap ratios", "m/z", "log2 (lower / upper segment)", series)
    for key, column, title, label in (
        ("calibrant_error", "calibrant_error_ppm", "Calibrant error by scan", "error (ppm)"),
        ("injection_time", "injection_ms", "Injection time by scan", "injection time (ms)"),
        ("total_intensity", "total_intensity", "Total intensity by scan", "intensity"),
    ):
        known = scans.dropna(subset=column)
        series = _by_run(known[known["kept"]], "scan", column, "points")
        if len(dropped := known[~known["kept"]]):
            series.append(Series("dropped", dropped["scan"].to_numpy(), dropped[column].to_numpy(), "points"))
        if series:
            plots[key] = Plot(title, "scan", label, series)
    return plots


def _by_run(frame: pd.DataFrame, x: str, y: str, kind: SeriesKind) -> list[Series]:
    return [Series(run, rows[x].to_numpy(), rows[y].to_numpy(), kind) for run, rows in frame.groupby("run", sort=False)]
