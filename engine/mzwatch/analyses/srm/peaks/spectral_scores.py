"""Sub-scores that only traces extracted from spectra have: mass error, and the precursor's isotopes in MS1."""

import numpy as np

from mzwatch.analyses.srm.peaks.grids import Grid
from mzwatch.analyses.srm.peaks.subscores import pearson
from mzwatch.arrays import Floats, Ints
from mzwatch.compute import kernel

SPECTRAL_SCORES = ("mass_error_ppm", "mass_scatter_ppm", "precursor_correlation", "precursor_similarity")
_HEAVY_ATOMS_PER_DA = 5.5e-4
"""The mean number of extra neutrons in an organic molecule, by its mass."""


def spectral_scores(grid: Grid, spans: Ints, areas: Floats) -> Floats:
    """`SPECTRAL_SCORES` for each peak group, given the areas of the analyte's transitions."""
    scores = np.full((len(spans), len(SPECTRAL_SCORES)), np.nan)
    members = grid.members
    if len(grid.error_ppm):
        _mass_errors(grid.signal, grid.error_ppm, spans, np.sqrt(areas), scores)
    if len(grid.precursors):
        mean = _HEAVY_ATOMS_PER_DA * members.transitions[0].q1 * abs(members.assay.charge)
        poisson = np.array([1, mean, mean**2 / 2])[: len(grid.precursors)]
        _isotopes(grid.signal[: members.targets].sum(axis=0), grid.precursors, poisson, spans, scores)
    return scores


@kernel
def _mass_errors(signal: Floats, error_ppm: Floats, spans: Ints, weights: Floats, out: Floats) -> None:
    """Each transition's error is weighted by intensity. Gives their weighted mean, and their mean distance from it."""
    errors = np.empty(len(error_ppm))
    for peak in range(len(spans)):
        total = weighted = 0.0
        for trace in range(len(error_ppm)):
            heights = moment = 0.0
            for at in range(spans[peak, 0], spans[peak, 2] + 1):
                if not np.isnan(error_ppm[trace, at]):
                    heights, moment = heights + signal[trace, at], moment + signal[trace, at] * error_ppm[trace, at]
            errors[trace] = moment / heights if heights > 0 else np.nan
            if heights > 0:
                total, weighted = total + weights[peak, trace], weighted + weights[peak, trace] * errors[trace]
        distance = seen = 0.0
        for error in errors:
            if total > 0 and not np.isnan(error):
                distance, seen = distance + abs(error - weighted / total), seen + 1
        out[peak, 0] = weighted / total if total > 0 else np.nan
        out[peak, 1] = distance / (seen - 1) if seen > 1 else np.nan


@kernel
def _isotopes(fragments: Floats, precursors: Floats, expected: Floats, spans: Ints, out: Floats) -> None:
    """Pearson's r of the monoisotopic trace with the fragments' sum, and the isotopes' spectral angle to `expected`."""
    for peak in range(len(spans)):
        inside = slice(spans[peak, 0], spans[peak, 2] + 1)
        out[peak, 2] = pearson(fragments[inside], precursors[0][inside])
        total = roots = 0.0
        for isotope in range(len(expected)):
            area = precursors[isotope][inside].sum()
            total, roots = total + area, roots + np.sqrt(area * expected[isotope])
        if len(expected) > 1:
            cosine = min(roots / np.sqrt(total * expected.sum()), 1.0) if roots > 0 else 0.0
            out[peak, 3] = 1 - 2 / np.pi * np.arccos(cosine)
