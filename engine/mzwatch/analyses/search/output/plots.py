"""The overview plots: proteins, identifications over time, mass shifts, scores and mass errors."""

import numpy as np
import pandas as pd

from mzwatch.arrays import Floats
from mzwatch.results.model import Plot, Series

_SHIFT_BIN_DA = 0.01
_LABELLED, _PROTEINS = 12, 10


def search_plots(
    psms: pd.DataFrame, good: pd.DataFrame, shifts: pd.DataFrame, proteins: pd.DataFrame, rt_min: Floats
) -> dict[str, Plot]:
    """From the tables of spectra, of accepted spectra, of shifts and of accepted proteins, and all spectra's times.

    With nothing accepted, the shifts and errors of all targets are shown.
    """
    whose = "accepted spectra" if len(good) else "all target matches"
    shown = good if len(good) else psms[~psms.decoy]
    plots = {}
    if len(top := proteins.nlargest(_PROTEINS, "psms")):
        bars = [Series("accepted spectra", np.arange(len(top)), top.psms.to_numpy(), "bars")]
        names = [one.partition(";")[0] for one in top.proteins]
        plots["proteins"] = Plot("Proteins with the most spectra", "protein", "spectra", bars, x_ticks=names)
    if np.isfinite(rt_min).any():
        edges = np.histogram_bin_edges(rt_min[np.isfinite(rt_min)], 60)
        series = [
            Series.histogram("all spectra", rt_min, edges, muted=True),
            Series.histogram("accepted spectra", good.rt_min.to_numpy(), edges),
        ]
        plots["identifications"] = Plot("Identified spectra over the gradient", "time (min)", "spectra", series)
    plots |= {"shifts": _shifts(shown, shifts, whose), "scores": _scores(psms, good)}
    errors = shown.error_ppm.dropna().to_numpy()
    if len(errors):
        series = [Series.histogram(whose, errors, np.histogram_bin_edges(errors.round(3), 60))]
        plots["mass_error"] = Plot("Precursor mass error", "error (ppm)", "spectra", series, diagnostic=True)
    return plots


def _shifts(shown: pd.DataFrame, shifts: pd.DataFrame, whose: str) -> Plot:
    """Unshifted spectra are left out, since they would dwarf the rest."""
    shifted = shown[shown.explanation != "none"]
    bins, member, counts = np.unique(
        np.round(shifted.delta_mass / _SHIFT_BIN_DA), return_inverse=True, return_counts=True
    )
    labels = [""] * len(bins)
    for shift_id in shifted.shift_id.value_counts().index[:_LABELLED]:
        own = member[(shifted.shift_id == shift_id).to_numpy()]
        row, tallest = shifts.iloc[shift_id - 1], np.bincount(own).argmax()
        name = f"{row.delta_mass:+.3f}" if row.explanation == "unknown" else row.explanation
        labels[tallest] = labels[tallest] or name
    title = f"Mass shifts, beside {len(shown) - len(shifted):,} spectra with none"
    series = Series(whose, bins * _SHIFT_BIN_DA, counts, "sticks", labels)
    return Plot(title, "mass shift (Da)", f"spectra per {_SHIFT_BIN_DA} Da", [series])


def _scores(psms: pd.DataFrame, good: pd.DataFrame) -> Plot:
    score, decoy = psms.score.to_numpy(), psms.decoy.to_numpy()
    counts = len(score) and bool((score % 1 == 0).all())
    edges = np.arange(score.min() - 0.5, score.max() + 1) if counts else np.histogram_bin_edges(score, 50)
    series = [Series.histogram("targets", score[~decoy], edges)]
    if decoy.any():
        series.append(Series.histogram("decoys", score[decoy], edges))
    if good.q_value.notna().any():
        series.append(Series.rules("cutoff", "marks", [good.score.min()]))
    return Plot("Target and decoy scores", "score", "spectra", series, diagnostic=True)
