"""What a curve is fitted to: an analyte's area over its internal standard's, in each run. And its ion ratios."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.concentrations.analytes import Analyte
from mzwatch.arrays import Bools, Floats
from mzwatch.quant.summaries import row_medians
from mzwatch.review.decisions import Decisions

_MIN_QUALIFIER = 0.03
"""A transition with less of the quantifier's area is too weak for its ratio to mean anything."""


class Responses:
    def __init__(self, groups: pd.DataFrame, runs: Sequence[str], decisions: Decisions, *, inverted: bool) -> None:
        """`groups` are the targets' peak groups. With `inverted` labelling the reference is the light form."""
        self._rows = {name: at for at, name in enumerate(groups.target.unique())}
        groups = groups[groups.run.isin(runs)]
        row, column = groups.target.map(self._rows).to_numpy(int), pd.Index(runs).get_indexer(pd.Index(groups.run))
        rejected = np.array([decisions.rejected(*key) for key in zip(groups.run, groups.target, strict=True)], bool)
        ratio = groups.light_heavy_ratio
        measures = (
            groups.area,
            groups.reference_area,
            1 / ratio.where(ratio > 0) if inverted else ratio,
            groups.confident,
        )
        self._values = np.full((len(measures), len(self._rows), len(runs)), np.nan)
        for values, measure in zip(self._values, measures, strict=True):
            values[row, column] = np.where(rejected, np.nan, measure.to_numpy(float))

    def of(self, name: str, analyte: Analyte) -> dict[str, Floats | Bools]:
        """The ratio to an analyte's own label is over the fragments that both have, where they can be paired."""
        area, _, ratio, confident = self._values[:, self._rows[name]]
        below = np.full(len(area), np.nan)
        response = area
        if analyte.standard:
            below = self._values[int(analyte.by_reference), self._rows[analyte.standard]]
            paired = analyte.standard == name and not np.isnan(ratio).all()
            response = np.where(area == 0, 0, ratio) if paired else area / np.where(below > 0, below, np.nan)
            response = np.where(below > 0, response, np.nan)
        return {"response": response, "area": area, "internal_standard_area": below, "confident": confident == 1}


def ion_ratio_deviation(transitions: pd.DataFrame, runs: pd.Series, standards: Bools) -> Floats:
    """In percent, for each run: the qualifier whose ratio to the quantifier is furthest from the standards' median.

    The quantifier is the largest quantitative transition in the standards. NaN where there is no qualifier.
    """
    transition, names = pd.factorize(transitions.transition_name)
    column = pd.Index(runs).get_indexer(pd.Index(transitions.run))
    areas = np.full((len(names), len(runs)), np.nan)
    areas[transition[column >= 0], column[column >= 0]] = transitions.area.to_numpy()[column >= 0]
    if len(names) < 2 or not standards.any():
        return np.full(len(runs), np.nan)
    quantitative = np.bincount(transition, transitions.quantitative.to_numpy(float)) > 0
    quantifier = np.argmax(np.nansum(areas[:, standards], axis=1) * quantitative)
    ratios = np.delete(areas, quantifier, axis=0) / np.where(areas[quantifier] > 0, areas[quantifier], np.nan)
    usual = row_medians(ratios[:, standards])
    deviation = 100 * (ratios / np.where(usual >= _MIN_QUALIFIER, usual, np.nan)[:, None] - 1)
    return np.asarray(deviation[np.nan_to_num(np.abs(deviation), nan=-1).argmax(axis=0), np.arange(len(runs))])
