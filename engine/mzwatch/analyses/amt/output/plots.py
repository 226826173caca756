"""A run's map of features, and the plots that show how well it was aligned and recalibrated."""

from dataclasses import replace
from functools import partial

import numpy as np

from mzwatch.analyses.amt.alignment.refinement import mz_of
from mzwatch.analyses.amt.analysed_run import AnalysedRun
from mzwatch.analyses.amt.features.finding import Features
from mzwatch.analyses.amt.matching.matches import Matching
from mzwatch.arrays import Floats
from mzwatch.results.model import Plot, Series

_CLOCKS = {"rt_min": "time (min)", "scan": "scan", "net": "NET"}
_histogram = partial(Series.histogram, kind="line")
_PPM, _NET = "mass error (ppm)", "NET error"


def run_plots(run: AnalysedRun, number: int | None) -> dict[str, Plot]:
    """`number` tells the runs of an experiment apart."""
    plots = {"map": _map(run)}
    if run.matching:
        checks = _alignment(run.features, run.matching) | _masses(run.features, run.matching)
        checks["scores"] = _scores(run.matching)
        plots |= {key: replace(plot, diagnostic=True) for key, plot in checks.items()}
    if run.pairs is not None and len(ratios := run.pairs["ratio"][~run.pairs["ambiguous"]].dropna()):
        logs = np.log2(ratios[ratios > 0].to_numpy())
        series = Series.histogram("pairs", logs, np.linspace(-6, 6, 61))
        plots = {"ratios": Plot("Ratios of the pairs", "log2 light / heavy", "pairs", [series])} | plots
    if number is None:
        return plots
    return {
        f"{key}_{number}": replace(plot, title=f"{plot.title}: {run.name}", diagnostic=True)
        for key, plot in plots.items()
    }


def _map(run: AnalysedRun) -> Plot:
    features = run.features
    time, mass = features[features.clock], features["mono_mass"]
    matched = features.frame.index.isin(run.identities.index)
    series = [Series("features", time, mass, "points")]
    if run.matching:
        series = [
            Series("unmatched", time[~matched], mass[~matched], "points", muted=True),
            Series("matched", time[matched], mass[matched], "points"),
        ]
    return Plot("Features by time and mass", _CLOCKS[features.clock], "monoisotopic mass (Da)", series)


def _alignment(features: Features, matching: Matching) -> dict[str, Plot]:
    feature, error = matching.anchors["feature"].to_numpy(), matching.anchors["net_error"].to_numpy()
    time, tag_net, label = features[features.clock][feature], matching.net[feature] - error, _CLOCKS[features.clock]
    centred = time - time.mean()
    straight = tag_net.mean() + centred * (centred @ tag_net) / max(centred @ centred, 1e-300) - tag_net
    curve = matching.alignment.to_net
    tolerance = Series.rules("tolerance", "levels", [-matching.region.net, matching.region.net])
    edges = _edges(straight, error)
    return {
        "alignment": Plot(
            "Alignment",
            label,
            "NET",
            [Series("matched tags", time, tag_net, "points", muted=True), Series("alignment", curve.x, curve.y)],
        ),
        "residuals": Plot("Alignment residuals", label, _NET, [Series("matches", time, error, "points"), tolerance]),
        "net_errors": Plot(
            "NET errors",
            _NET,
            "matches",
            [_histogram("before, by a straight line", straight, edges, muted=True), _histogram("after", error, edges)],
        ),
    }


def _masses(features: Features, matching: Matching) -> dict[str, Plot]:
    feature = matching.anchors["feature"].to_numpy()
    before, after = (matching.anchors[name].to_numpy() for name in ("raw_ppm_error", "ppm_error"))
    edges = _edges(before, after)
    histograms = [_histogram("before", before, edges, muted=True), _histogram("after", after, edges)]
    plots = {"mass_errors": Plot("Mass errors", _PPM, "matches", histograms)}
    mz_label = "m/z" if features.frame["mz"].notna().all() else "mass (Da)"
    for key, label, x in (
        ("mz", mz_label, mz_of(features)),
        ("time", _CLOCKS[features.clock], features[features.clock]),
    ):
        series = [
            Series("before", x[feature], before, "points", muted=True),
            Series("after", x[feature], after, "points"),
        ]
        plots[f"mass_errors_by_{key}"] = Plot(f"Mass errors by {label.split(' (')[0]}", label, _PPM, series)
    return plots


def _scores(matching: Matching) -> Plot:
    scores = matching.matches["score"].to_numpy()
    edges = np.linspace(-10, max(scores.max(), 0) + 0.5, 61)
    decoys = _histogram("decoys", matching.decoy_scores, edges, muted=True)
    series = [replace(decoys, y=decoys.y / matching.decoys_per_tag), _histogram("tags", scores, edges)]
    return Plot("Scores of tags and decoys", "score (log odds)", "matches", series)


def _edges(before: Floats, after: Floats) -> Floats:
    low, high = np.quantile(np.concatenate([before, after]), [0.002, 0.998])
    margin = 0.1 * (high - low) + 1e-6
    return np.linspace(low - margin, high + margin, int(np.clip(2 * np.sqrt(len(after)), 15, 120)))
