"""Summaries of each row of a matrix with missing values. A row with too few values gives NaN."""

import numpy as np

from mzwatch.arrays import Floats, Ints


def row_counts(values: Floats) -> Ints:
    return np.asarray(np.count_nonzero(~np.isnan(values), axis=1))


def row_means(values: Floats) -> Floats:
    counts = row_counts(values)
    return np.asarray(np.nansum(values, axis=1) / np.where(counts > 0, counts, np.nan))


def row_medians(values: Floats) -> Floats:
    if not values.shape[1]:
        return np.full(len(values), np.nan)
    ordered, counts, rows = np.sort(values, axis=1), row_counts(values), np.arange(len(values))
    return np.asarray((ordered[rows, (counts - 1) // 2] + ordered[rows, counts // 2]) / 2)


def median(values: Floats) -> float:
    return float(row_medians(values[None, :])[0])


def rsd_percent(values: Floats, least: int = 2) -> Floats:
    """100 times the sample standard deviation over the mean, of at least `least` values."""
    counts, means = row_counts(values), row_means(values)
    squares = np.nansum((values / means[:, None] - 1) ** 2, axis=1)
    return np.asarray(100 * np.sqrt(squares / np.where(counts >= least, counts - 1, np.nan)))
