"""Each calibration curve with its standards, and their residuals."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from mzwatch.arrays import Bools, Floats
from mzwatch.quant.calibration import Calibration, Runs
from mzwatch.quant.settings import CalibrationSettings
from mzwatch.results.evidence import Evidence
from mzwatch.results.model import Plot, Series

_FAR_PERCENT = 100
"""In the overview, a greater residual is drawn at this."""


def curve_plots(curves: Iterable[Calibration], unit: str) -> Evidence:
    """Each standard is labelled with its relative residual, and the residuals themselves stand on the axis."""
    evidence = Evidence("{analyte}: calibration curve", _axis("concentration as injected", unit), "response")
    for row, one in enumerate(curves):
        runs, fitted = one.runs, one.runs["in_curve"]
        x, found, y = runs["nominal"] / runs["dilution"], runs["concentration"] / runs["dilution"], runs["response"]
        if not np.isnan(one.curve.slope):
            grid = np.linspace(0, x[fitted].max(), 60)
            evidence.add(row, Series("curve", grid, one.curve.response(grid)))
            evidence.add(row, Series("residual", x[fitted], (y - one.curve.response(x))[fitted], "sticks", muted=True))
        if (samples := (runs["sample_type"] == "unknown") & ~runs["above_curve"] & ~np.isnan(found)).any():
            evidence.add(row, Series("sample", found[samples], y[samples], "points"))
        for name, part in _kinds(runs, ~np.isnan(x + y)):
            labels = [
                "" if not np.isfinite(bias) or name == "QC" else f"{round(bias):+d}%" for bias in _bias(runs)[part]
            ]
            evidence.add(row, Series(name, x[part], y[part], "points", labels))
    return evidence


def residual_plots(of_levels: Sequence[Calibration], rules: CalibrationSettings, unit: str) -> Evidence:
    """For each level's row, the residuals of its whole curve."""
    evidence = Evidence("{analyte}: residuals", _axis("log10 concentration", unit), "found - nominal (%)")
    for row, runs in enumerate(one.runs for one in of_levels):
        x, bias = runs["nominal"] / runs["dilution"], _bias(runs)
        series = [Series(name, np.log10(x[part]), bias[part], "points") for name, part in _kinds(runs, ~np.isnan(bias))]
        evidence.add(row, *series, _limits(rules))
    return evidence


def residual_overview(curves: Mapping[tuple[str, str], Calibration], rules: CalibrationSettings) -> Plot:
    parts = [one.runs for one in curves.values()]
    runs = {
        key: np.concatenate([part[key] for part in parts])
        for key in ("accuracy", "in_curve", "sample_type", "excluded")
    }
    place = np.repeat(np.arange(len(parts), dtype=float), [len(part["run"]) for part in parts])
    bias = _bias(runs).clip(-_FAR_PERCENT, _FAR_PERCENT)
    series = [Series(name, place[part], bias[part], "points") for name, part in _kinds(runs, ~np.isnan(bias))]
    ticks = [f"{name} {batch}".strip() for name, batch in curves]
    title = "Standards and QCs against their nominal concentrations"
    return Plot(title, "analyte", "found - nominal (%)", [*series, _limits(rules)], (-0.5, len(ticks) - 0.5), ticks)


def _kinds(runs: Runs, among: Bools) -> list[tuple[str, Bools]]:
    qc = (runs["sample_type"] == "qc") & ~runs["excluded"]
    kinds = {"standard": runs["in_curve"], "QC": qc, "excluded": runs["excluded"]}
    return [(name, chosen & among) for name, chosen in kinds.items() if (chosen & among).any()]


def _bias(runs: Runs) -> Floats:
    return np.asarray(100 * (runs["accuracy"] - 1))


def _limits(rules: CalibrationSettings) -> Series:
    return Series.rules("limit", "levels", [-rules.max_bias_percent, rules.max_bias_percent])


def _axis(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
