"""The plots of a quality control result."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mzwatch.analyses.qc.checked import Checked
from mzwatch.analyses.qc.ions import Measured
from mzwatch.analyses.qc.traces import Trace
from mzwatch.results.evidence import Evidence
from mzwatch.results.model import Plot, Series

TIME = "time (min)"


def qc_plots(runs: Sequence[Checked]) -> dict[str, Plot]:
    """A plot that would be empty is left out. Runs without times are drawn only if all are so."""
    timed = any(run.overview.timed for run in runs)
    plots = {}
    for key, title, label, draw in (
        ("tic", "Total ion current", "intensity", _tic),
        ("base_peak", "Base peak", "intensity", _base_peak),
        ("injection_time", "Injection time", "injection time (ms)", _injection_times),
        ("scan_rate", "Scan rate", "spectra per second", _scan_rates),
    ):
        series = [
            replace(one, name=f"{run.name} {one.name}") if len(runs) > 1 else one
            for run in runs
            if run.overview.timed == timed
            for one in draw(run)
        ]
        if series:
            diagnostic = key in ("injection_time", "scan_rate")
            plots[key] = Plot(title, TIME if timed else "spectrum", label, series, diagnostic=diagnostic)
    return plots


def ion_evidence(ions: Sequence[Measured], rt_tolerance_min: float) -> Evidence:
    """Each ion's trace around its peak, or else where it was looked for."""
    evidence = Evidence("{name}, m/z {mz}", TIME, "intensity")
    for row, measured in enumerate(ions):
        trace, elution, expected = measured.trace, measured.elution, measured.ion.rt_min
        if trace is None:
            continue
        if elution:
            margin = 1.5 * (elution.end_min - elution.start_min)
            evidence.add(row, _line(trace.between(elution.start_min - margin, elution.end_min + margin)))
            evidence.add(row, Series.rules("integration boundaries", "marks", [elution.start_min, elution.end_min]))
        elif expected is None:
            evidence.add(row, _line(trace))
        else:
            near = trace.between(expected - 2 * rt_tolerance_min, expected + 2 * rt_tolerance_min)
            evidence.add(row, _line(near if len(near) else trace), Series.rules("expected", "marks", [expected]))
    return evidence


def dropout_evidence(runs: Sequence[Checked]) -> Evidence:
    evidence = Evidence("Dropout at {start_min} min", TIME, "total ion current")
    rows = [(run, dropout) for run in runs for dropout in run.dropouts or ()]
    for row, (run, dropout) in enumerate(rows):
        margin = max(0.5, dropout.end_min - dropout.start_min)
        traces = [trace.between(dropout.start_min - margin, dropout.end_min + margin) for trace in run.overview.tic]
        evidence.add(row, *map(_line, filter(len, traces)))
        evidence.add(row, Series.rules("dropout", "marks", [dropout.start_min, dropout.end_min]))
    return evidence


def _line(trace: Trace) -> Series:
    return Series(trace.name, trace.time_min, trace.intensity)


def _tic(run: Checked) -> Iterator[Series]:
    yield from map(_line, run.overview.tic)
    if run.dropouts:
        yield Series.rules("dropouts", "marks", [dropout.start_min for dropout in run.dropouts])
    if plug := run.acquisition.plug:
        yield Series.rules("plug", "marks", [plug.start_min, plug.end_min])


def _base_peak(run: Checked) -> Iterator[Series]:
    yield from map(_line, run.overview.base_peak)


def _injection_times(run: Checked) -> Iterator[Series]:
    time = run.scans.rt_min if run.overview.timed else np.arange(1.0, len(run.totals) + 1)
    for level in (1, 2):
        rows = run.rows(level)
        if len(rows := rows[np.isfinite(time[rows] + run.scans.injection_ms[rows])]):
            yield Series(f"MS{level}", time[rows], run.scans.injection_ms[rows], "points")


def _scan_rates(run: Checked) -> Iterator[Series]:
    start, end = run.time_range_min
    for level in (1, 2):
        time = run.scans.rt_min[run.rows(level)]
        time = time[np.isfinite(time)]
        if (bins := min(len(time) // 25, 100)) > 1 and end > start:
            counts, edges = np.histogram(time, bins, (start, end))
            yield Series(f"MS{level}", (edges[1:] + edges[:-1]) / 2, counts / (60 * np.diff(edges)))
