"""The tables of features, matches and pairs, each row with its elution profile."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mzwatch.analyses.amt.analysed_run import AnalysedRun
from mzwatch.analyses.amt.features.finding import Features
from mzwatch.analyses.amt.settings import AmtSettings
from mzwatch.analyses.amt.tags.database import Tags
from mzwatch.arrays import Ints, gather
from mzwatch.results.evidence import Evidence
from mzwatch.results.model import Table

_COUNTS = (
    "feature_id",
    "scan",
    "charge",
    "charge_min",
    "charge_max",
    "scan_start",
    "scan_end",
    "points",
    "basis_points",
)
_MATCH_COLUMNS = (
    *("run", "feature_id", "tag_id", "peptide", "q_value", "ppm_error", "net_error", "abundance", "mono_mass", "scan"),
    *("rt_min", "net", "charge", "score", "slic", "stac", "uniqueness", "within_tolerance", "raw_ppm_error"),
    *("tag_mass", "tag_net", "modification", "proteins", "main_peak", "tag_status", "scan_type", "mz", "analyte"),
)
_PAIR_COLUMNS = (
    *(
        "run",
        "pair_id",
        "tag_id",
        "peptide",
        "ratio",
        "ratio_sd",
        "q_value",
        "labels",
        "ambiguous",
        "mono_mass",
        "scan",
    ),
    *("rt_min", "light_feature_id", "heavy_feature_id", "error_da", "ratio_charges", "ratio_points"),
    "labelling_efficiency",
)


def feature_table(runs: Sequence[AnalysedRun]) -> Table:
    parts = [
        _features(one).join(one.identities[["tag_id", "peptide", "q_value"]]).assign(feature=lambda frame: frame.index)
        for one in runs
    ]
    frame = pd.concat(parts, ignore_index=True)
    evidence = _profiles("Feature {feature_id}, {mono_mass} Da", runs, frame, {"feature": ""})
    return Table(
        "Features",
        frame.drop(columns="feature"),
        evidence=evidence,
        key=("run", "feature_id"),
        names=("mono_mass", "run"),
        main=("abundance", "rt_min", "charge", "peptide"),
        order_by="-abundance",
        mz="mz",
        diagnostic=runs[0].matching is not None,
    )


def match_table(runs: Sequence[AnalysedRun], tags: Tags, settings: AmtSettings) -> Table:
    described = tags.frame[["tag_id", "peptide", "modification", "proteins", "analyte"]]
    described = described.assign(tag_mass=tags["mono_mass"], tag_net=tags["net"], tag_status=tags["status"])
    parts = [
        one.matching.matches.join(_features(one), on="feature").join(described, on="row")
        for one in runs
        if one.matching
    ]
    frame = pd.concat(parts).sort_values(["q_value", "score"], ascending=[True, False], ignore_index=True)
    evidence = _profiles("Feature {feature_id}, tag {tag_id} {peptide}", runs, frame, {"feature": ""})
    return Table(
        "Matches",
        frame[list(_MATCH_COLUMNS)],
        f"q_value <= {settings.max_q_value:g}",
        evidence,
        key=("run", "feature_id", "tag_id", "modification"),
        names=("analyte", "run"),
        main=("abundance", "q_value", "rt_min", "ppm_error", "net_error"),
        order_by="q_value",
        analyte="analyte",
        mz="mz",
        diagnostic=True,
    )


def pair_table(runs: Sequence[AnalysedRun]) -> Table:
    parts = []
    for one in runs:
        if one.pairs is not None:
            features = _features(one)
            part = one.pairs.join(features[["run", "mono_mass", "scan", "rt_min"]], on="light")
            ids = features["feature_id"].to_numpy(np.int64)
            parts.append(part.assign(light_feature_id=ids[part["light"]], heavy_feature_id=ids[part["heavy"]]))
    frame = pd.concat(parts).sort_values("q_value", kind="stable", ignore_index=True)
    evidence = _profiles("Pair {pair_id}, ratio {ratio}", runs, frame, {"light": "light ", "heavy": "heavy "})
    return Table(
        "Pairs",
        frame[list(_PAIR_COLUMNS)],
        "ambiguous == 0",
        evidence,
        key=("run", "pair_id"),
        names=("mono_mass", "peptide"),
        main=("ratio", "ratio_sd", "rt_min", "run"),
        order_by="q_value",
    )


def _features(run: AnalysedRun) -> pd.DataFrame:
    frame = run.feature_frame().astype(dict.fromkeys(_COUNTS, "Int64"))
    frame.insert(0, "run", run.name)
    return frame


def _profiles(title: str, runs: Sequence[AnalysedRun], frame: pd.DataFrame, members: dict[str, str]) -> Evidence | None:
    """`members` names the columns of `frame` that hold features' positions, and how their series' names begin."""
    traced = [one for one in runs if one.features.members is not None]
    if not traced:
        return None
    clock = "rt_min" if all(one.features.clock == "rt_min" for one in traced) else "scan"
    evidence = Evidence(title, "time (min)" if clock == "rt_min" else "scan", "abundance")
    for one in traced:
        rows = np.flatnonzero(frame["run"] == one.name)
        for column, name in members.items():
            _add_profiles(evidence, name, one.features, rows, frame[column].to_numpy(np.int64)[rows], clock)
    return evidence


def _add_profiles(evidence: Evidence, name: str, features: Features, rows: Ints, feature: Ints, clock: str) -> None:
    for charge, profiles in features.profiles.groupby("charge"):
        offsets = np.searchsorted(profiles["feature"].to_numpy(), np.arange(len(features.frame) + 1))
        seen = offsets[feature + 1] > offsets[feature]
        at, packed = gather(offsets, feature[seen])
        x, y = profiles[clock].to_numpy()[at], profiles["abundance"].to_numpy()[at]
        evidence.add_many(f"{name}charge {charge}", "line", rows[seen], packed, x, y)
