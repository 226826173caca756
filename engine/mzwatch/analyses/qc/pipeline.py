"""From runs to a Result."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.qc.channels import POLARITY_NAMES
from mzwatch.analyses.qc.checked import Checked, check_run
from mzwatch.analyses.qc.dropouts import Dropout
from mzwatch.analyses.qc.ion_list import reference_ions
from mzwatch.analyses.qc.metrics import cycle_seconds, ion_figures, over, pooled_metrics, run_metrics
from mzwatch.analyses.qc.mzqc_file import write_mzqc
from mzwatch.analyses.qc.plots import dropout_evidence, ion_evidence, qc_plots
from mzwatch.analyses.qc.settings import QcSettings
from mzwatch.analysis import Progress, part_of
from mzwatch.readers.spectra import read_run
from mzwatch.results.model import Result, Table


def qc(inputs: Sequence[Path], settings: QcSettings, progress: Progress) -> Result:
    result, runs = Result(), []
    ions = reference_ions(settings, result.warnings)
    for at, path in enumerate(inputs):
        step = part_of(progress, at / len(inputs), (at + 1) / len(inputs))
        run = read_run(path, centroid=True, progress=part_of(step, 0, 0.85))
        step(0.85, f"checking {run.name}")
        runs.append(check_run(run, ions, settings))
        result.warnings += [f"{run.name}: {text}" if len(inputs) > 1 else text for text in _warnings(runs[-1])]
    metrics = [run_metrics(run) for run in runs]
    shown = pooled_metrics(metrics) if len(runs) > 1 else metrics[0]
    result.metrics = {name: None if np.isnan(value) else value for name, value in shown.items()}
    if len(runs) > 1:
        rows = [{"run": run.name} | values for run, values in zip(runs, metrics, strict=True)]
        result.tables["runs"] = Table("Runs", pd.DataFrame(rows))
    if ions:
        evidence = ion_evidence([one for run in runs for one in run.ions], settings.rt_tolerance_min)
        result.tables["ions"] = Table("Reference ions", _ion_table(runs), evidence=evidence)
    if any(run.channels for run in runs):
        result.tables["channels"] = Table("Scan types", _channel_table(runs))
    result.tables["dropouts"] = Table("Spray dropouts", _dropout_table(runs), evidence=dropout_evidence(runs))
    result.plots = qc_plots(runs)
    result.files["metrics.mzQC"] = partial(write_mzqc, runs, settings.ions_file)
    return result


def _warnings(run: Checked) -> Iterator[str]:
    yield from run.warnings
    if run.overview.tic and not any(trace.intensity.any() for trace in run.overview.tic):
        yield "The run has no signal at all."
    if dropouts := run.dropouts:
        times = ", ".join(f"{one.start_min:.2f}" for one in dropouts[:8]) + (" and more" if len(dropouts) > 8 else "")
        yield f"The spray dropped out at {times} min."
        if not dropouts[-1].recovered:
            yield (
                f"The signal did not come back after {dropouts[-1].start_min:.2f} min. "
                "If the method diverts the flow then, set spray_end_min."
            )
    if missing := [one.ion.label for one in run.ions if one.trace is not None and not one.elution]:
        yield f"Reference ions that were not found: {', '.join(missing)}."
    if uncovered := [one.ion.label for one in run.ions if one.trace is None]:
        yield f"Reference ions that no scan or transition of this run could show: {', '.join(uncovered)}."


def _ion_table(runs: Sequence[Checked]) -> pd.DataFrame:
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
    return pd.DataFrame(rows)


def _channel_table(runs: Sequence[Checked]) -> pd.DataFrame:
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
            "filter": run.scans.filter[one.rows[0]] if one.targeted else "",
            "run": run.name,
        }
        for run in runs
        for one in run.channels
    ]
    return pd.DataFrame(rows)


def _dropout_table(runs: Sequence[Checked]) -> pd.DataFrame:
    rows = [asdict(one) | {"run": run.name} for run in runs for one in run.dropouts or ()]
    kinds = {field.name: field.type for field in fields(Dropout)} | {"run": str}
    table = pd.DataFrame(rows, columns=list(kinds)).astype(kinds)
    table.insert(2, "duration_s", 60 * (table["end_min"] - table["start_min"]))
    return table
