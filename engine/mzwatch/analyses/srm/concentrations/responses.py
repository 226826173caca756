"""What a curve is fitted to: an analyte's area over its internal standard's, in each run. And its ion ratios."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.concentrations.analytes import Analyte
from mzwatch.arrays import Bools, Floats
from mzwatch.quant.calibration import Runs
from mzwatch.quant.summaries import row_medians
from mzwatch.review.decisions import Decisions
from mzwatch.review.marks import without_rejected

_MIN_QUALIFIER = 0.03
"""A transition with less of the quantifier's area is too weak for its ratio to mean anything."""


class Responses:
    def __init__(self, groups: pd.DataFrame, runs: Sequence[str], decisions: Decisions, *, inverted: bool) -> None:
        """`groups` are the targets' peak groups. With `inverted` labelling the reference is the light form."""
        self._rows = {name: at for at, name in enumerate(groups.target.unique())}
        groups = without_rejected(groups.assign(analyte=groups.target)[groups.run.isin(runs)], decisions)
        row, column = groups.target.map(self._rows).to_numpy(int), pd.Index(runs).get_indexer(pd.Index(groups.run))
        ratio = groups.light_heavy_ratio
        measures = (
            groups.area,
            groups.reference_area,
            1 / ratio.where(ratio > 0) if inverted else ratio,
            groups.confident,
        )
        self._values = np.full((len(measures), len(self._rows), len(runs)), np.nan)
        for values, measure in zip(self._values, measures, strict=True):
            values[row, column] = measure.to_numpy(float)

    def of(self, name: str, analyte: Analyte) -> Runs:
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


class IonRatios:
    def __init__(self, transitions: pd.DataFrame, runs: Sequence[str]) -> None:
        """`transitions` are those of the targets' own forms."""
        transitions = transitions[transitions.run.isin(runs)]
        row = transitions.groupby(["target", "transition_name"], sort=False).ngroup().to_numpy()
        listed = transitions.drop_duplicates(["target", "transition_name"])
        self._areas = np.full((len(listed), len(runs)), np.nan)
        self._areas[row, pd.Index(runs).get_indexer(pd.Index(transitions.run))] = transitions.area
        self._quantitative, self._rows = listed.quantitative.to_numpy(bool), listed.groupby("target").indices

    def deviation(self, name: str, runs: Bools, standards: Bools) -> Floats:
        """In percent, for each of these runs: the qualifier whose ratio to the quantifier is furthest from the median
        of the `standards` among them. The quantifier is their largest quantitative transition."""
        rows = np.asarray(self._rows.get(name, []), int)
        areas = self._areas[rows][:, runs]
        if len(areas) < 2 or not standards.any():
            return np.full(len(standards), np.nan)
        quantifier = np.argmax(np.nansum(areas[:, standards], axis=1) * self._quantitative[rows])
        ratios = np.delete(areas, quantifier, axis=0) / np.where(areas[quantifier] > 0, areas[quantifier], np.nan)
        usual = row_medians(ratios[:, standards])
        deviation = 100 * (ratios / np.where(usual >= _MIN_QUALIFIER, usual, np.nan)[:, None] - 1)
        return np.asarray(deviation[np.nan_to_num(np.abs(deviation), nan=-1).argmax(axis=0), np.arange(len(standards))])
