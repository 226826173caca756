"""A run's map of features, and the plots that show how well it was aligned and recalibrated."""

from dataclasses import replace

import numpy as np

from mzwatch.analyses.amt.alignment import mz_of
from mzwatch.analyses.amt.features import Features
from mzwatch.analyses.amt.matching import Matching
from mzwatch.analyses.amt.outcome import Outcome
from mzwatch.arrays import Floats
from mzwatch.results.model import Plot, Series

_CLOCKS = {"rt_min": "time (min)", "scan": "scan", "net": "NET"}
_PPM, _NET = "mass error (ppm)", "NET error"


def run_plots(outcome: Outcome, number: int | None) -> dict[str, Plot]:
    """`number` tells the runs of an experiment apart."""
    plots = {"map": _map(outcome)}
    if outcome.matching:
        plots |= _alignment(outcome.features, outcome.matching) | _masses(outcome.features, outcome.matching)
        plots["scores"] = _scores(outcome.matching)
    if outcome.pairs is not None and len(ratios := outcome.pairs["ratio"][~outcome.pairs["ambiguous"]].dropna()):
        logs = np.log2(ratios[ratios > 0].to_numpy())
        series = replace(_histogram("pairs", logs, np.linspace(-6, 6, 61)), kind="bars")
        plots["ratios"] = Plot("Ratios of the pairs", "log2 light / heavy", "pairs", [series])
    if number is None:
        return plots
    return {f"{key}_{number}": replace(plot, title=f"{plot.title}: {outcome.run}") for key, plot in plots.items()}


def _map(outcome: Outcome) -> Plot:
    features = outcome.features
    time, mass = features[features.clock], features["mono_mass"]
    matched = features.frame.index.isin(outcome.identities.index)
    series = [Series("features", time, mass, "points")]
    if outcome.matching:
        series = [
            Series("unmatched", time[~matched], mass[~matched], "points", muted=True),
            Series("matched", time[matched], mass[matched], "points"),
        ]
    return Plot("Features", _CLOCKS[features.clock], "monoisotopic mass (Da)", series)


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


def _histogram(name: str, values: Floats, edges: Floats, *, muted: bool = False) -> Series:
    return Series(name, (edges[1:] + edges[:-1]) / 2, np.histogram(values, edges)[0].astype(float), muted=muted)
