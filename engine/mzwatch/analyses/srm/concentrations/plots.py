"""Each calibration curve with its standards, and their residuals."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from mzwatch.arrays import Floats
from mzwatch.quant.calibration import Calibration
from mzwatch.quant.settings import CalibrationSettings
from mzwatch.results.evidence import Evidence
from mzwatch.results.model import Plot, Series

_FAR_PERCENT = 100
"""In the overview, a greater residual is drawn at this."""


def curve_plots(curves: Iterable[Calibration], unit: str) -> Evidence:
    """Each standard is labelled with its relative residual, and the residuals themselves lie along the axis."""
    evidence = Evidence("{analyte}: calibration curve", _axis("concentration as injected", unit), "response")
    for row, one in enumerate(curves):
        runs = one.runs[one.runs.response.notna()]
        fitted, samples = runs[runs.in_curve], runs[(runs.sample_type == "unknown") & ~runs.above_curve]
        x = _injected(fitted)
        if not np.isnan(one.curve.slope):
            grid = np.linspace(0, x.max(), 60)
            evidence.add(row, Series("curve", grid, one.curve.response(grid)))
            evidence.add(
                row, Series("residual", x, fitted.response.to_numpy() - one.curve.response(x), "points", muted=True)
            )
            if len(samples := samples[samples.concentration.notna()]):
                evidence.add(
                    row, Series("sample", _injected(samples, "concentration"), samples.response.to_numpy(), "points")
                )
        for name, part in _kinds(runs):
            labels = [
                f"{100 * (value - 1):+.0f}%" if value == value and name != "QC" else "" for value in part.accuracy
            ]
            evidence.add(row, Series(name, _injected(part), part.response.to_numpy(), "points", labels))
    return evidence


def residual_plots(of_levels: Sequence[Calibration], rules: CalibrationSettings, unit: str) -> Evidence:
    """For each level's row, the residuals of its whole curve."""
    evidence = Evidence("{analyte}: residuals", _axis("log10 concentration", unit), "found - nominal (%)")
    drawn: dict[int, list[Series]] = {}
    for row, one in enumerate(of_levels):
        if id(one) not in drawn:
            drawn[id(one)] = [
                Series(name, np.log10(_injected(part)), 100 * (part.accuracy.to_numpy() - 1), "points")
                for name, part in _kinds(one.runs[one.runs.accuracy.notna()])
            ]
        evidence.add(row, *drawn[id(one)], _limits(rules))
    return evidence


def residual_overview(curves: Mapping[tuple[str, str], Calibration], rules: CalibrationSettings) -> Plot:
    runs = pd.concat([one.runs.assign(place=at) for at, one in enumerate(curves.values())])
    series = [
        Series(
            name,
            part.place.to_numpy(float),
            (100 * (part.accuracy.to_numpy() - 1)).clip(-_FAR_PERCENT, _FAR_PERCENT),
            "points",
        )
        for name, part in _kinds(runs[runs.accuracy.notna()])
    ]
    ticks = [f"{name} {batch}".strip() for name, batch in curves]
    title = "Standards and QCs against their nominal concentrations"
    return Plot(title, "analyte", "found - nominal (%)", [*series, _limits(rules)], (-0.5, len(ticks) - 0.5), ticks)


def _kinds(runs: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    known = runs.nominal.notna()
    kinds = {"standard": runs.in_curve, "QC": (runs.sample_type == "qc") & ~runs.excluded, "excluded": runs.excluded}
    return [(name, runs[chosen & known]) for name, chosen in kinds.items() if (chosen & known).any()]


def _injected(runs: pd.DataFrame, column: str = "nominal") -> Floats:
    return np.asarray(runs[column].to_numpy() / runs.dilution.to_numpy())


def _limits(rules: CalibrationSettings) -> Series:
    return Series.rules("limit", "levels", [-rules.max_bias_percent, rules.max_bias_percent])


def _axis(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
