"""The peaks' part of the result: its tables and metrics."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from mzwatch.analyses.stitch.ions import KIND, MARKS
from mzwatch.analyses.stitch.output.plots import stitch_plots
from mzwatch.quant.quantities import quantities_table, wide_matrix
from mzwatch.quant.reviewed import reviewed
from mzwatch.results.model import Link, Metric, Result, Table, Zoom
from mzwatch.review.decisions import Decisions

NEIGHBOURHOOD_MZ = 1.2
"""Evidence reaches this far to each side of a peak, so that it shows the isotope peaks."""
_FIRST = ["mz", "runs_seen", "mean_intensity", "rsd_percent", "side_lobe", "ion_id"]
_INTERNAL = ["consensus_mz", "segment"]
_ACCOUNTS = {
    "segments": ("Segments", "segment", ("peaks", "window", "scans_kept", "scans_dropped", "injection_ms")),
    "overlaps": ("Overlaps", "lower_segment", ("matches", "overlap", "median_ratio", "mz_offset_ppm", "flagged")),
    "scans": ("Scans", "scan", ("total_intensity", "segment", "kept", "dropped_for", "injection_ms")),
}


def peaks_result(
    frames: Mapping[str, pd.DataFrame], ions: pd.DataFrame, runs: Sequence[str], decisions: Decisions
) -> Result:
    """`frames` are the runs' tables, joined; the peaks have their ions' names. A peak that the review withdraws
    keeps its row, and leaves the quantities and the matrix."""
    peaks = frames["peaks"]
    values = peaks[["analyte", "run"]].assign(value=peaks["intensity"], unit="intensity")
    quantities = quantities_table(reviewed(values, decisions))
    result = Result(_metrics(frames), plots=stitch_plots(frames))
    accepted = " and ".join(f"{mark} == 0" for mark in MARKS if mark in peaks)
    told = tuple(column for column in ("name", "adduct", "isotope") if column in peaks)
    if len(runs) > 1:
        cells = wide_matrix(quantities.frame, runs, analytes=ions["analyte"].tolist(), prefix="intensity_")
        cells = cells.set_index(ions.index)
        mean = cells.mean(axis=1)
        ions = ions.assign(
            runs_seen=cells.count(axis=1), mean_intensity=mean, rsd_percent=100 * cells.std(axis=1) / mean
        )
        matrix = pd.concat([ions[[*_FIRST, *ions.columns.drop([*_FIRST, *_INTERNAL])]], cells], axis=1)
        result.tables["matrix"] = Table(
            "Intensity matrix",
            matrix,
            accepted,
            Zoom("spectrum", "mz", NEIGHBOURHOOD_MZ),
            Link("peaks", "ion_id", "ion_id"),
            key=("analyte",),
            names=("analyte",),
            main=("mean_intensity", *told, "rsd_percent", "runs_seen"),
            order_by="-mean_intensity",
            analyte="analyte",
            mz="mz",
        )
        in_all = ions[ions["runs_seen"] == len(runs)]
        shared = {"ions_in_all_runs": len(in_all), "median_rsd_percent": in_all["rsd_percent"].median()}
        result.metrics = shared | {"runs": len(runs), "ions": len(ions)} | result.metrics
    result.tables["peaks"] = Table(
        "Peaks",
        peaks if len(runs) > 1 else peaks.drop(columns="ion_id"),
        accepted,
        Zoom("spectrum", "mz", NEIGHBOURHOOD_MZ, "run"),
        key=("run", "analyte"),
        names=("analyte", "run") if len(runs) > 1 else ("analyte",),
        main=("intensity", *told, "signal_to_noise", "scan_rsd_percent"),
        order_by="-intensity",
        analyte="analyte",
        mz="mz",
    )
    result.tables["quantities"] = quantities
    for name, (title, row, main) in _ACCOUNTS.items():
        if name in frames:
            key, names = ("run", *KIND, row), ("run", row)
            result.tables[name] = Table(
                title, frames[name], key=key, names=names, main=main, order_by=row, diagnostic=True
            )
    return result


def _metrics(frames: Mapping[str, pd.DataFrame]) -> dict[str, Metric]:
    """Counts and sums are over all runs."""
    peaks = frames["peaks"]
    metrics: dict[str, Metric] = {
        "peaks": len(peaks),
        "total_intensity": peaks["intensity"].sum(),
        "base_peak_mz": peaks["mz"][peaks["intensity"].idxmax()],
        "isotope_peaks": int((peaks["isotope"] != "").sum()),
        "side_lobes": int(peaks["side_lobe"].sum()),
        "noise_band_peaks": int(peaks["noise_band"].sum()),
    }
    if "background" in peaks:
        metrics["background_peaks"] = int(peaks["background"].sum())
    if "segments" not in frames:
        return metrics
    segments, scans = frames["segments"], frames["scans"]
    kept = scans[scans["kept"]]
    if "injection" in frames:
        metrics |= {f"plug_{end}": float(np.median(frames["injection"][end])) for end in ("start_min", "end_min")}
    return metrics | {
        "median_scan_rsd_percent": peaks["scan_rsd_percent"].dropna().median(),
        "segments": len(segments),
        "scans_kept": len(kept),
        "scans_dropped": len(scans) - len(kept),
        "median_injection_ms": kept["injection_ms"].dropna().median(),
        "calibrant_error_ppm": segments["calibrant_error_ppm"].dropna().median(),
        "empty_segments": int((segments["peaks"] == 0).sum()),
        "flagged_overlaps": int(frames["overlaps"]["flagged"].sum()),
    }
