"""The tables of a quality control result."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields

import numpy as np
import pandas as pd

from mzwatch.acquisition.model import POLARITY_NAMES
from mzwatch.analyses.qc.checked import Checked
from mzwatch.analyses.qc.dropouts import Dropout
from mzwatch.analyses.qc.output.metrics import cycle_seconds, ion_figures, over
from mzwatch.analyses.qc.output.plots import dropout_evidence, ion_evidence
from mzwatch.analyses.qc.samples import Samples
from mzwatch.analyses.qc.settings import QcSettings
from mzwatch.results.model import Table


def qc_tables(
    runs: Sequence[Checked], metrics: Mapping[str, dict[str, float]], samples: Samples, settings: QcSettings
) -> dict[str, Table]:
    tables = {}
    if len(runs) > 1:
        tables["runs"] = _run_table(runs, metrics, samples)
    if runs[0].ions:
        tables["ions"] = _ion_table(runs, settings)
    if any(run.types for run in runs):
        tables["channels"] = _scan_type_table(runs)
    tables["dropouts"] = _dropout_table(runs)
    return tables | ({"samples": samples.table} if samples.table else {})


def _named(column: str, runs: Sequence[Checked]) -> tuple[str, ...]:
    return (column, "run") if len(runs) > 1 else (column,)


def _run_table(runs: Sequence[Checked], metrics: Mapping[str, dict[str, float]], samples: Samples) -> Table:
    frame = pd.DataFrame([{"run": run.name} | metrics[run.name] for run in runs])
    frame["mode"] = [run.acquisition.mode for run in runs]
    frame["acquired"] = [run.header.acquired.isoformat("T", "seconds") if run.header.acquired else "" for run in runs]
    if samples.table:
        types = samples.table.frame.groupby("run")["sample_type"].first()
        frame["sample_type"] = frame["run"].map(types).fillna("")
    wanted = ("spray_dropouts", "sample_type", "ions_missing", "median_mass_error_ppm", "median_fwhm_s", "tic_median")
    return Table("Runs", frame, key=("run",), names=("run",), main=tuple(name for name in wanted if name in frame))


def _ion_table(runs: Sequence[Checked], settings: QcSettings) -> Table:
    rows = [
        {
            "name": one.ion.label,
            **ion_figures(one),
            "mz": one.ion.mz,
            "product_mz": one.ion.product_mz or np.nan,
            "source": one.trace.name if one.trace is not None else "",
            "run": run.name,
        }
        for run in runs
        for one in run.ions
    ]
    return Table(
        "Reference ions",
        pd.DataFrame(rows),
        evidence=ion_evidence([one for run in runs for one in run.ions], settings.rt_tolerance_min),
        key=("name", "run"),
        names=_named("name", runs),
        main=("area", "error_ppm", "rt_min", "fwhm_s", "found"),
        order_by="rt_min",
        analyte="name",
        mz="mz",
    )


def _scan_type_table(runs: Sequence[Checked]) -> Table:
    rows = [
        {
            "level": one.level,
            "polarity": POLARITY_NAMES[one.polarity],
            "window": one.window,
            "spectra": len(one.rows),
            "cycle_s": cycle_seconds(run.scans.rt_min[one.rows]),
            "injection_ms": over(run.scans.injection_ms[one.rows]),
            "tic_median": over(run.totals[one.rows]),
            "median_peaks": over(run.peak_counts[one.rows]),
            "filter": "" if one.role in ("dda", "zoom") else run.scans.filter[one.rows[0]],
            "run": run.name,
            "scan_type": one.name,
        }
        for run in runs
        for one in run.types
    ]
    main = ("spectra", "cycle_s", "injection_ms", "tic_median")
    return Table("Scan types", pd.DataFrame(rows), key=("scan_type", "run"), names=_named("scan_type", runs), main=main)


def _dropout_table(runs: Sequence[Checked]) -> Table:
    rows = [asdict(one) | {"run": run.name} for run in runs for one in run.dropouts or ()]
    kinds = {field.name: field.type for field in fields(Dropout)} | {"run": str}
    frame = pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
    frame.insert(2, "duration_s", 60 * (frame["end_min"] - frame["start_min"]))
    return Table(
        "Spray dropouts",
        frame,
        evidence=dropout_evidence(runs),
        key=("start_min", "run"),
        names=_named("start_min", runs),
        main=("duration_s", "remaining_percent", "recovered"),
        order_by="start_min",
    )
