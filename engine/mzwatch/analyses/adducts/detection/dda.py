"""Pairs in a data-dependent run: MS2 spectra that hold their precursor's m/z less a loss."""

import numpy as np
import pandas as pd

from mzwatch.analyses.adducts.annotation.formulas import nucleobase_support
from mzwatch.analyses.adducts.detection.cycle import fragment_scans, survey_scans
from mzwatch.analyses.adducts.detection.pairs import (
    BACKGROUND,
    KEPT,
    PairSet,
    SearchedLosses,
    ppm_off,
    recurring,
    same_ion,
)
from mzwatch.analyses.adducts.settings import AdductSettings
from mzwatch.analyses.adducts.wsimcity.msdial import Detection
from mzwatch.analysis import Progress
from mzwatch.arrays import Floats, Ints
from mzwatch.errors import AnalysisError
from mzwatch.results.model import Series
from mzwatch.run import Run

_SAME_PEAK_MIN = 0.3
"""Spectra of one ion are one candidate until a longer gap parts them."""
_ROUNDED_DA, _SURVEY_PPM = 0.011, 10
_CENTROID_ERROR_DA = 0.0004


def search_spectra(
    run: Run,
    search: SearchedLosses,
    settings: AdductSettings,
    detection: Detection,
    progress: Progress,
    warnings: list[str],
) -> PairSet:
    scans = run.scans
    spectra = np.flatnonzero(fragment_scans(scans) & (scans.precursor_mz > 0))
    if not len(spectra):
        raise AnalysisError("no MS2 spectrum states its precursor", path=run.path, remedy="Convert the run again.")
    if unknown := int(fragment_scans(scans).sum()) - len(spectra):
        warnings.append(f"{run.name}: {unknown} MS2 spectra state no precursor, and were not searched.")
    precursor_mz, precursor_height = _precursors(run, spectra)
    matches = [np.zeros((3, 0), np.int64)]
    for at, scan in enumerate(spectra.tolist()):
        if at % 2000 == 0:
            progress(at / len(spectra), f"searching the spectra of {run.name}")
        losses, peaks = _strongest_near(*run.peaks(scan), precursor_mz[at] - search.masses, settings.mass_tolerance_ppm)
        if len(losses):
            matches.append(np.stack([np.full(len(losses), at), losses, run.offsets[scan] + peaks]))
    at, loss, peak = np.concatenate(matches, axis=1)
    height = run.intensity[peak].astype(float)
    share = height / run.base_peak_intensity()[spectra[at]]
    rt, polarity = scans.rt_min[spectra[at]], np.where(scans.polarity[spectra[at]] < 0, -1, 1)
    pairs = pd.DataFrame(
        {
            "loss_id": loss,
            "precursor_id": spectra[at],
            "product_id": peak,
            "polarity": polarity,
            "precursor_mz": precursor_mz[at],
            "product_mz": run.mz[peak],
            "ppm_error": ppm_off(run.mz[peak], precursor_mz[at], search.masses[loss]),
            "uncertainty_ppm": _CENTROID_ERROR_DA / run.mz[peak] * 1e6,
            "rt_min": rt,
            "product_rt_min": rt,
            "precursor_height": precursor_height[at],
            "product_height": height,
            "base_peak_percent": 100 * share,
            # A nucleoside's weakest bond is the one to its sugar, so a true product dominates its spectrum.
            "support": 8 + 2 * np.log(share) + nucleobase_support(search, loss, run.mz[peak], polarity),
        }
    )[height >= detection.min_height]
    pairs["verdict"] = np.where(recurring(pairs, settings.min_peak_to_background), BACKGROUND, KEPT)
    pairs = _one_per_peak(pairs).assign(fwhm_min=np.nan, precursor_area=np.nan, product_area=np.nan)

    def draw(pair: int) -> list[Series]:
        product = slice(peak[pair], peak[pair] + 1)
        mz, intensity = run.peaks(spectra[at[pair]])
        label = f"-{search.losses[loss[pair]].name}"
        return [
            Series("spectrum", mz.copy(), intensity.copy(), "sticks", muted=True),
            Series("product", run.mz[product].copy(), run.intensity[product].copy(), "sticks", [label]),
            Series.rules("precursor m/z", "marks", [precursor_mz[at[pair]]]),
        ]

    return PairSet("dda", search, pairs, draw, {"ms2_spectra": len(spectra)})


def _precursors(run: Run, spectra: Ints) -> tuple[Floats, Floats]:
    """Each precursor's m/z and height in the MS1 scan before. Without one, the stated m/z and NaN.

    Thermo's instruments state only two decimals where they could not tell the charge.
    """
    scans = run.scans
    mz, height = scans.precursor_mz[spectra].copy(), np.full(len(spectra), np.nan)
    rounded = abs(mz - mz.round(2)) < 4e-5
    reach_ppm = np.where(rounded, _ROUNDED_DA / mz * 1e6, _SURVEY_PPM)
    for polarity in np.unique(scans.polarity[spectra]):
        surveys = np.flatnonzero(survey_scans(scans) & (scans.polarity == polarity))
        own = np.flatnonzero(scans.polarity[spectra] == polarity)
        before = np.searchsorted(surveys, spectra[own]) - 1
        for survey, members in pd.Series(own).groupby(before).indices.items():
            if survey >= 0:
                survey_mz, intensity = run.peaks(surveys[survey])
                rows = own[members]
                found, peaks = _strongest_near(survey_mz, intensity, mz[rows], reach_ppm[rows])
                mz[rows[found]], height[rows[found]] = survey_mz[peaks], intensity[peaks]
    return mz, height


def _strongest_near(mz: Floats, intensity: Floats, wanted: Floats, ppm: Floats | float) -> tuple[Ints, Ints]:
    """Which of `wanted` have a peak within `ppm`, and for each the most intense such peak."""
    first = np.searchsorted(mz, wanted * (1 - ppm * 1e-6))
    stop = np.searchsorted(mz, wanted * (1 + ppm * 1e-6), "right")
    found = np.flatnonzero(stop > first)
    peaks = first[found]
    for at in np.flatnonzero(stop[found] - peaks > 1):
        peaks[at] += intensity[peaks[at] : stop[found[at]]].argmax()
    return found[intensity[peaks] > 0], peaks[intensity[peaks] > 0]


def _one_per_peak(pairs: pd.DataFrame) -> pd.DataFrame:
    """Of the spectra of one ion that follow each other closely, the one with the strongest product."""
    pairs = pairs.assign(ion=same_ion(pairs)).sort_values(["ion", "rt_min"], kind="stable")
    peak = (pairs["ion"].diff().ne(0) | (pairs["rt_min"].diff() > _SAME_PEAK_MIN)).cumsum()
    heights = pairs["product_height"].groupby(peak)
    return pairs.assign(spectra=heights.transform("size")).loc[heights.idxmax()].drop(columns="ion")
