"""Give a spectrum's peaks their formulas."""

from dataclasses import dataclass, replace

import numpy as np

from mzwatch.analyses.stitch.annotation.candidates import DECOY_SETS, Candidates, decoy_shifts, find_candidates
from mzwatch.analyses.stitch.annotation.confidence import Ranking, rank
from mzwatch.analyses.stitch.annotation.grouping import IsotopeGroups
from mzwatch.analyses.stitch.annotation.homologues import Molecules
from mzwatch.analyses.stitch.annotation.recalibration import MassErrors, find_trend, fit_errors
from mzwatch.analyses.stitch.annotation.scoring import mass_odds, own_terms, weighted
from mzwatch.analyses.stitch.annotation.sources import CATION, Source
from mzwatch.analyses.stitch.annotation.spectrum import Spectrum
from mzwatch.arrays import Ints
from mzwatch.chem.adducts import Adduct
from mzwatch.chem.tolerance import ppm_error, shift_ppm, to_da

FIRST_PEAKS = 300
SURE_Q = 0.05
LEAST_SURE = 8
REACH = 6
"""After recalibration, candidates are sought within this many times the scale of the errors."""


@dataclass(frozen=True)
class Assignment:
    candidates: Candidates
    ranking: Ranking
    errors: MassErrors
    beats_decoys: bool = True


def assign(
    spectrum: Spectrum, isotopes: IsotopeGroups, source: Source, adducts: tuple[Adduct, ...], within_ppm: float
) -> Assignment:
    """Recalibrate on the strongest and lightest peaks, then match all monoisotopic ones, and recalibrate on those.

    Where the targets fit no better than decoys, nothing is fitted to them: neither the mass errors nor the weights.
    A wrong calibration can fit whole series of wrong formulas, so no q-value is then below the spectrum's own p-value.
    """
    if source.has_cations and adducts[0].polarity > 0 and CATION not in adducts:
        adducts = (*adducts, CATION)
    shifts = decoy_shifts(to_da(within_ppm, float(spectrum.mz[-1])))
    peaks = np.flatnonzero(isotopes.monoisotopic)
    found = find_candidates(
        source,
        adducts,
        _strongest_and_lightest(spectrum, peaks),
        spectrum.mz,
        np.full(len(spectrum.mz), within_ppm),
        shifts,
    )
    log_odds = weighted(own_terms(found, spectrum, isotopes))
    errors, rivals = find_trend(found, spectrum, log_odds, isotopes.precision, within_ppm)
    if not rivals:
        errors = _refine(found, spectrum, isotopes, errors, within_ppm, rounds=3).errors
    reach = (REACH * errors.scale).clip(max=within_ppm)
    found = find_candidates(source, adducts, peaks, shift_ppm(spectrum.mz, -errors.offset), reach, shifts)
    if not rivals:
        return _refine(found, spectrum, isotopes, errors, within_ppm, rounds=1)
    ranking = _refine(found, spectrum, isotopes, errors, within_ppm, rounds=0).ranking
    least_q = (rivals + 1) / (DECOY_SETS + 1)
    return Assignment(found, replace(ranking, q_value=ranking.q_value.clip(min=least_q)), errors, beats_decoys=False)


def _strongest_and_lightest(spectrum: Spectrum, peaks: Ints) -> Ints:
    """The strongest peaks, which are the best measured, and the lightest, which the fewest formulas fit."""
    strongest = peaks[np.argsort(-spectrum.strength[peaks], kind="stable")]
    return np.union1d(strongest[:FIRST_PEAKS], np.sort(strongest[: len(peaks) * 3 // 4])[:FIRST_PEAKS])


def _refine(
    found: Candidates, spectrum: Spectrum, isotopes: IsotopeGroups, errors: MassErrors, within_ppm: float, rounds: int
) -> Assignment:
    """Rank the candidates, and so many times fit the mass errors to the sure ones and rank them again."""
    terms, measured = own_terms(found, spectrum, isotopes), ppm_error(spectrum.mz[found.peak], found.mz)
    molecules = Molecules(found)
    for done in range(rounds + 1):
        odds = mass_odds(found, spectrum, measured - errors.offset[found.peak], errors.scale[found.peak])
        ranking = rank(found, molecules, terms | {"mass error": (np.log(odds), 1)}, learn=rounds > 0)
        sure = ranking.best[ranking.q_value <= SURE_Q]
        if done == rounds or len(sure) < LEAST_SURE:
            break
        errors = fit_errors(spectrum, found.peak[sure], measured[sure], errors, within_ppm)
    return Assignment(found, ranking, errors)
