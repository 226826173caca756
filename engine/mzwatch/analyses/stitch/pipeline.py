"""From runs to a Result."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from mzwatch.analyses.stitch.method import stitch_run
from mzwatch.analyses.stitch.output.cautions import run_warnings
from mzwatch.analyses.stitch.output.matrix import align_runs
from mzwatch.analyses.stitch.output.plots import stitch_plots
from mzwatch.analyses.stitch.output.tables import run_tables
from mzwatch.analyses.stitch.s7.settings_file import read_settings_file
from mzwatch.analyses.stitch.s7.workbooks import workbook_files
from mzwatch.analyses.stitch.settings import StitchSettings
from mzwatch.analysis import Progress, part_of
from mzwatch.errors import InputError
from mzwatch.readers.spectra import read_run
from mzwatch.results.model import Link, Metric, Result, Table, Zoom

NEIGHBOURHOOD_MZ = 1.2
"""Evidence reaches this far to each side of a peak, so that it shows the isotope peaks."""


def stitch(inputs: Sequence[Path], settings: StitchSettings, progress: Progress) -> Result:
    per_segment = read_settings_file(settings.settings_csv) if settings.settings_csv else settings.segments
    tables, warnings, polarities = {}, {}, {}
    files: dict[str, Callable[[Path], object]] = {}
    for at, path in enumerate(inputs):
        step = part_of(progress, at / len(inputs), (at + 1) / len(inputs))
        run = read_run(path, ms_levels={1}, centroid=True, progress=part_of(step, 0, 0.8))
        step(0.8, f"stitching {run.name}")
        stitched = stitch_run(run, settings, per_segment)
        tables[run.name] = run_tables(stitched)
        warnings[run.name] = list(run_warnings(stitched, settings))
        files |= workbook_files(stitched, settings.workbooks)
        polarities[stitched.polarity] = run.name
        if {1, -1} <= polarities.keys():
            problem = f"{polarities[1]} has positive scans and {polarities[-1]} negative ones, which cannot be aligned"
            raise InputError(problem, remedy="Stitch each polarity's runs apart.")
    result = _result(tables, settings)
    result.warnings[:0] = _attributed(warnings)
    result.files = files
    return result


def _result(by_run: Mapping[str, Mapping[str, pd.DataFrame]], settings: StitchSettings) -> Result:
    peaks, segments, overlaps, pairs, scans = (
        pd.concat({run: tables[key] for run, tables in by_run.items()}, names=["run"])
        .reset_index(level="run")
        .reset_index(drop=True)
        for key in ("peaks", "segments", "overlaps", "pairs", "scans")
    )
    result = Result(_metrics(peaks, segments, overlaps, scans), plots=stitch_plots(peaks, pairs, scans))
    result.tables["peaks"] = Table("Peaks", peaks, evidence=Zoom("spectrum", "mz", NEIGHBOURHOOD_MZ, "run"))
    if len(by_run) > 1:
        peaks["ion_id"], matrix = align_runs(peaks, list(by_run), settings.tolerance_ppm)
        in_all = matrix[matrix["runs_seen"] == len(by_run)]
        shared = {"runs": len(by_run), "ions_in_all_runs": len(in_all), "ions": len(matrix)}
        result.metrics = shared | {"median_rsd_percent": in_all["rsd_percent"].median()} | result.metrics
        all_runs = Zoom("spectrum", "mz", NEIGHBOURHOOD_MZ)
        members = Link("peaks", "ion_id", "ion_id")
        result.tables["matrix"] = Table("Intensity matrix", matrix, evidence=all_runs, link=members)
        if segments.groupby("run")["window"].agg(tuple).nunique() > 1:
            result.warnings.append("The runs' scan windows differ, so their intensities may not be comparable.")
    result.tables["segments"] = Table("Segments", segments)
    result.tables["overlaps"] = Table("Overlaps", overlaps)
    result.tables["scans"] = Table("Scans", scans)
    return result


def _metrics(
    peaks: pd.DataFrame, segments: pd.DataFrame, overlaps: pd.DataFrame, scans: pd.DataFrame
) -> dict[str, Metric]:
    """Counts and sums are over all runs."""
    kept = scans[scans["kept"]]
    return {
        "peaks": len(peaks),
        "segments": len(segments),
        "scans_kept": len(kept),
        "scans_dropped": len(scans) - len(kept),
        "total_intensity": peaks["intensity"].sum(),
        "base_peak_mz": peaks["mz"][peaks["intensity"].idxmax()],
        "median_scan_rsd_percent": peaks["scan_rsd_percent"].dropna().median(),
        "median_injection_ms": kept["injection_ms"].dropna().median(),
        "calibrant_error_ppm": segments["calibrant_error_ppm"].dropna().median(),
        "side_lobes": int(peaks["side_lobe"].sum()),
        "empty_segments": int((segments["peaks"] == 0).sum()),
        "flagged_overlaps": int(overlaps["flagged"].sum()),
    }


def _attributed(by_run: Mapping[str, list[str]]) -> list[str]:
    """A warning names its run, unless it holds for all of them."""
    everywhere = set.intersection(*map(set, by_run.values()))
    named = (text if text in everywhere else f"{run}: {text}" for run, texts in by_run.items() for text in texts)
    return list(dict.fromkeys(named))
