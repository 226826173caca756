"""A feature's mass, abundance and extent, from its peaks."""

import numpy as np
import pandas as pd

from mzwatch.analyses.amt.settings import AmtSettings
from mzwatch.arrays import Array, Floats, Ints


class _Groups:
    """Stretches of rows that agree in all the keys."""

    def __init__(self, *keys: Ints) -> None:
        begins = np.logical_or.reduce([np.diff(key, prepend=key[0] - 1) != 0 for key in keys])
        self.starts, self.of_row = np.flatnonzero(begins), np.cumsum(begins) - 1
        self.sizes = np.diff(self.starts, append=len(begins))

    def reduce(self, function: np.ufunc, values: Array) -> Array:
        return function.reduceat(values, self.starts)

    def mean(self, values: Floats) -> Floats:
        return np.asarray(self.reduce(np.add, values) / self.sizes)

    def median(self, values: Floats) -> Floats:
        ascending = values[np.lexsort((values, self.of_row))]
        return np.asarray(
            (ascending[self.starts + self.sizes // 2] + ascending[self.starts + (self.sizes - 1) // 2]) / 2
        )

    def greatest(self, values: Floats) -> Ints:
        """The first row of each group that has its greatest value."""
        rows = np.flatnonzero(values == self.reduce(np.maximum, values)[self.of_row])
        return rows[np.searchsorted(rows, self.starts)]


def measure_features(peaks: pd.DataFrame, settings: AmtSettings) -> pd.DataFrame:
    """A row for each feature, under its number. `peaks` ascend by feature, charge and position."""
    every = {name: peaks[name].to_numpy() for name in peaks}
    whole, basis = _Groups(every["feature"]), every
    if settings.charge_basis == "strongest":
        charges = _Groups(every["feature"], every["charge"])
        strongest = _Groups(every["feature"][charges.starts]).greatest(charges.reduce(np.add, every["abundance"]))
        chosen = charges.of_row == strongest[whole.of_row]
        basis = {name: values[chosen] for name, values in every.items()}
    groups = _Groups(basis["feature"])
    apex = groups.greatest(basis["abundance"])
    columns = {name: basis[name][apex] for name in ("scan", "rt_min", "mz", "charge")}
    for name, least, greatest in (
        ("charge", "charge_min", "charge_max"),
        ("scan", "scan_start", "scan_end"),
        ("rt_min", "start_min", "end_min"),
        ("mono_mass", "min_mass", "max_mass"),
    ):
        columns[least], columns[greatest] = (whole.reduce(extreme, every[name]) for extreme in (np.fmin, np.fmax))
    squares = groups.reduce(np.add, (basis["mono_mass"] - groups.mean(basis["mono_mass"])[groups.of_row]) ** 2)
    columns |= {
        "points": whole.sizes,
        "basis_points": groups.sizes,
        "fit": whole.mean(every["fit"]),
        "apex_abundance": basis["abundance"][apex],
        "mass_sd_da": np.sqrt(squares / np.where(groups.sizes > 1, groups.sizes - 1, np.nan)),
    }
    for name, method in (("mono_mass", settings.feature_mass), ("abundance", settings.feature_abundance)):
        if method == "sum":
            columns[name] = groups.reduce(np.add, basis[name]) + _gap_abundance(basis, settings.max_gap_scans)
        elif method == "apex":
            columns[name] = basis[name][apex]
        else:
            columns[name] = groups.median(basis[name]) if method == "median" else groups.mean(basis[name])
    return pd.DataFrame(columns, every["feature"][whole.starts])


def _gap_abundance(basis: dict[str, Array], longest: int) -> Floats:
    """What the missing scans would add to each feature: the mean of the two scans around a gap, for each scan of it."""
    order = np.lexsort((basis["position"], basis["feature"]))
    scans = _Groups(basis["feature"][order], basis["position"][order])
    feature, position = (basis[name][order[scans.starts]] for name in ("feature", "position"))
    abundance, missing = scans.reduce(np.add, basis["abundance"][order]), np.diff(position) - 1
    added = np.where((np.diff(feature) == 0) & (missing <= longest), missing * (abundance[1:] + abundance[:-1]) / 2, 0)
    return _Groups(feature).reduce(np.add, np.r_[0, added])
