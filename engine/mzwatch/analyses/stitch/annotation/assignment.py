"""Give a spectrum's peaks their formulas."""

from dataclasses import dataclass

import numpy as np

from mzwatch.analyses.stitch.annotation.candidates import Candidates, decoy_shifts, find_candidates
from mzwatch.analyses.stitch.annotation.confidence import Ranking, rank
from mzwatch.analyses.stitch.annotation.grouping import IsotopeGroups
from mzwatch.analyses.stitch.annotation.recalibration import MassErrors, find_trend, fit_errors
from mzwatch.analyses.stitch.annotation.scoring import mass_odds, own_terms, weighted
from mzwatch.analyses.stitch.annotation.sources import CATION, Source
from mzwatch.analyses.stitch.annotation.spectrum import Spectrum
from mzwatch.chem.adducts import Adduct
from mzwatch.chem.tolerance import ppm_error, shift_ppm, to_da

STRONG_PEAKS = 500
SURE_Q = 0.05
LEAST_SURE = 8
REACH = 6
"""After recalibration, candidates are sought within this many times the scale of the errors."""


@dataclass(frozen=True)
class Assignment:
    candidates: Candidates
    ranking: Ranking
    errors: MassErrors


def assign(
    spectrum: Spectrum, isotopes: IsotopeGroups, source: Source, adducts: tuple[Adduct, ...], within_ppm: float
) -> Assignment:
    """Recalibrate on the strongest peaks, then match all monoisotopic ones, and recalibrate on those.

    Where the targets fit no better than decoys, nothing is fitted to them: neither the mass errors nor the weights.
    """
    if source.has_cations and adducts[0].polarity > 0 and CATION not in adducts:
        adducts = (*adducts, CATION)
    shifts = decoy_shifts(to_da(within_ppm, float(spectrum.mz[-1])))
    peaks = np.flatnonzero(isotopes.monoisotopic)
    strong = peaks[np.argsort(-spectrum.strength[peaks], kind="stable")[:STRONG_PEAKS]]
    found = find_candidates(source, adducts, strong, spectrum.mz, np.full(len(spectrum.mz), within_ppm), shifts)
    trend = find_trend(found, spectrum, weighted(own_terms(found, spectrum, isotopes)), isotopes.precision, within_ppm)
    if trend:
        errors = _refine(found, spectrum, isotopes, trend, within_ppm, rounds=4).errors
    else:
        errors = MassErrors.unknown(spectrum, within_ppm)
    reach = (REACH * errors.scale).clip(max=within_ppm)
    found = find_candidates(source, adducts, peaks, shift_ppm(spectrum.mz, -errors.offset), reach, shifts)
    return _refine(found, spectrum, isotopes, errors, within_ppm, rounds=2 if trend else 0)


def _refine(
    found: Candidates, spectrum: Spectrum, isotopes: IsotopeGroups, errors: MassErrors, within_ppm: float, rounds: int
) -> Assignment:
    """Rank the candidates, and so many times fit the mass errors to the sure ones and rank them again."""
    terms, measured = own_terms(found, spectrum, isotopes), ppm_error(spectrum.mz[found.peak], found.mz)
    for done in range(rounds + 1):
        odds = mass_odds(found, spectrum, measured - errors.offset[found.peak], errors.scale[found.peak])
        ranking = rank(found, terms | {"mass error": (np.log(odds), 1)}, trusted=rounds > 0)
        sure = ranking.best[ranking.q_value <= SURE_Q]
        if done == rounds or len(sure) < LEAST_SURE:
            break
        errors = fit_errors(spectrum, found.peak[sure], measured[sure], errors, within_ppm)
    return Assignment(found, ranking, errors)
