"""Split a run's rows by the values of some columns."""

import numpy as np

from mzwatch.arrays import Array, Ints

LEAST_REPEATS = 4
"""A window that recurs less often was not planned by the method, and shows no course in time."""


def split(rows: Ints, *keys: Array) -> list[Ints]:
    """The rows that agree in all keys, which hold a value for each of `rows`. Groups ascend; rows keep their order."""
    codes = np.zeros(len(rows), np.int64)
    for key in keys:
        if key.dtype == object:
            texts = key.tolist()
            ranks = {text: rank for rank, text in enumerate(sorted(set(texts)))}
            key = np.fromiter(map(ranks.__getitem__, texts), np.int64, len(texts))
        values, inverse = np.unique(key, return_inverse=True)  # NaN equals NaN
        if len(values) > 1:
            codes = np.unique(codes * len(values) + inverse, return_inverse=True)[1]
    order = np.argsort(codes, kind="stable")
    return np.split(rows[order], np.flatnonzero(np.diff(codes[order])) + 1) if len(rows) else []


def common(values: Array) -> float:
    """The value that all have, or NaN."""
    return float(values[0]) if (values == values[0]).all() else np.nan


def repeats(groups: list[Ints]) -> float:
    return float(np.median([len(rows) for rows in groups]))
