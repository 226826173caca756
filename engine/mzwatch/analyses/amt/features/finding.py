"""LC-MS features: clusters of deisotoped peaks, with their masses, abundances and elution profiles."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.amt.features.linkage import dimensions_of, link
from mzwatch.analyses.amt.features.measures import measure_features
from mzwatch.analyses.amt.features.splitting import split
from mzwatch.analyses.amt.inputs.points import Points, filter_points
from mzwatch.analyses.amt.settings import AmtSettings, Dimension
from mzwatch.arrays import Bools, Floats, offsets_of
from mzwatch.errors import AnalysisError

COLUMNS = (
    *("feature_id", "mono_mass", "scan", "rt_min", "net", "abundance", "mz", "charge", "charge_min", "charge_max"),
    *("scan_start", "scan_end", "start_min", "end_min", "points", "basis_points", "apex_abundance", "fit"),
    *("mass_sd_da", "min_mass", "max_mass", "scan_type"),
)


@dataclass(frozen=True)
class Features:
    path: Path
    frame: pd.DataFrame
    """COLUMNS, NaN where unknown. A feature is known by its position here."""
    members: pd.DataFrame | None = None
    """The peaks, with their feature's position and their scan's rt_min, ordered by feature, charge and scan."""
    warnings: list[str] = field(default_factory=list)
    dimensions: tuple[Dimension, ...] = ()
    """Those by which the peaks were linked."""

    @property
    def clock(self) -> str:
        """The column that says when the features elute."""
        return next(name for name in ("rt_min", "scan", "net") if self.frame[name].notna().all())

    @cached_property
    def profiles(self) -> pd.DataFrame:
        """Abundances summed for each feature, charge and scan, in that order. Empty for a feature table."""
        if self.members is None:
            return pd.DataFrame(columns=["feature", "charge", "scan", "rt_min", "abundance"], dtype=np.int64)
        sums = {name: "sum" for name in self.members if name.endswith("abundance")}
        return self.members.groupby(["feature", "charge", "scan"], as_index=False).agg(sums | {"rt_min": "first"})

    def __getitem__(self, column: str) -> Floats:
        return np.asarray(self.frame[column], float)


def features_of(path: Path, source: list[Points] | pd.DataFrame, settings: AmtSettings) -> Features:
    """Peaks are linked within each scan type. Another program has filtered a table's features, so all are kept."""
    if not isinstance(source, list):
        return Features(path, source.reindex(columns=COLUMNS).assign(scan_type=""))
    found, faults = [], []
    for points in source:
        try:
            found.append(find_features(filter_points(points, settings), settings))
        except AnalysisError as error:
            faults.append((points.scan_type, error))
    if not found:
        raise faults[0][1]
    warnings = [warning for one in found for warning in one.warnings]
    warnings += [f"the scans {name} have no features: {fault.problem}." for name, fault in faults]
    return replace(_joined(found), warnings=list(dict.fromkeys(warnings)))


def _joined(parts: list[Features]) -> Features:
    if len(parts) == 1:
        return parts[0]
    firsts = offsets_of(np.array([len(one.frame) for one in parts]))
    members = [
        one.members.assign(feature=one.members["feature"] + first)
        for one, first in zip(parts, firsts, strict=False)
        if one.members is not None
    ]
    frame = pd.concat([one.frame for one in parts], ignore_index=True).assign(feature_id=np.arange(firsts[-1]))
    return replace(parts[0], frame=frame, members=pd.concat(members, ignore_index=True))


def find_features(points: Points, settings: AmtSettings) -> Features:
    peaks = points.frame.assign(position=np.searchsorted(points.scans, points.frame["scan"]))
    cluster = link(points, settings)
    if settings.split_ppm is not None:
        position, mass, abundance = (peaks[name].to_numpy() for name in ("position", "mono_mass", "abundance"))
        cluster = split(cluster, position, mass, abundance, settings)
    peaks["feature"] = cluster
    peaks = peaks[np.bincount(cluster)[cluster] >= settings.min_points]
    short, long = _length_faults(peaks, len(points.scans), settings)
    warnings = list(points.warnings)
    if long.sum() > 0.25 * len(points.frame):
        warnings.append(
            f"{long.sum() / len(points.frame):.0%} of its peaks were dropped in features that last too long. "
            "Raise max_length_percent if the run is short."
        )
    if (short | long).all():
        problem = f"none of its {len(points.frame):,} deisotoped peaks join into a feature of an allowed length"
        problem += f", in only {len(points.scans)} MS1 scans" * (len(points.scans) < 20)
        remedy = "Check link_ppm against the instrument's precision, and min_points, min_scans and max_length_percent."
        raise AnalysisError(problem, path=points.path, remedy=remedy)
    peaks = peaks[~(short | long)]
    peaks = peaks.iloc[np.lexsort((peaks["position"], peaks["charge"], peaks["feature"]))].reset_index(drop=True)
    peaks["rt_min"] = points.rt_min[peaks["position"]]
    frame = measure_features(peaks, settings).sort_values(["scan", "mono_mass"], kind="stable")
    frame["feature_id"] = np.arange(len(frame))
    peaks["feature"] = peaks["feature"].map(frame["feature_id"])
    members = peaks.sort_values("feature", kind="stable", ignore_index=True)
    frame = frame.reindex(columns=COLUMNS).assign(scan_type=points.scan_type).reset_index(drop=True)
    return Features(points.path, frame, members, warnings, dimensions_of(points, settings))


def _length_faults(peaks: pd.DataFrame, scan_count: int, settings: AmtSettings) -> tuple[Bools, Bools]:
    """For each peak, whether its feature is too short, and whether it is too long."""

    def span(position: pd.Series) -> Floats:
        groups = position.groupby(peaks["feature"], sort=False)
        return np.asarray(groups.transform("max") - groups.transform("min") + 1)

    tall = peaks["abundance"] >= 0.33 * peaks.groupby("feature", sort=False)["abundance"].transform("max")
    whole, core = span(peaks["position"]), span(peaks["position"].where(tall))
    long = (core > settings.max_length_percent / 100 * scan_count) | (whole > (settings.max_scans or np.inf))
    return whole < settings.min_scans, long
