"""Pairs in a data-dependent run: MS2 spectra that hold their precursor's m/z less a loss."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mzwatch.acquisition import ScanType
from mzwatch.analyses.adducts.annotation.nucleobases import nucleobase_support
from mzwatch.analyses.adducts.detection.background import (
    always_among_fragments,
    episodes_elsewhere,
    is_siloxane,
    steady_in_surveys,
)
from mzwatch.analyses.adducts.detection.cycle import scans_of, surveys_of
from mzwatch.analyses.adducts.detection.envelopes import isotope_ratios
from mzwatch.analyses.adducts.detection.pairs import BACKGROUND, KEPT, PairSet, SearchedLosses, ppm_off, same_ion
from mzwatch.analyses.adducts.detection.parameters import Detection
from mzwatch.analyses.adducts.settings import AdductSettings
from mzwatch.analysis import Progress
from mzwatch.arrays import Floats, Ints
from mzwatch.chem.tolerance import shift_ppm, to_ppm
from mzwatch.errors import AnalysisError
from mzwatch.notices import warn
from mzwatch.results.model import Series
from mzwatch.run import Run

_SAME_PEAK_MIN = 0.3
"""Spectra of one ion are one candidate until a longer gap parts them."""
_SAME_ION_PPM = 20
_ROUNDED_DA, _SURVEY_PPM = 0.011, 10
_CENTROID_ERROR_DA = 0.0004
_EPISODES_OF_ANY_ION, _EPISODES_OF_NO_BASE = 4, 2
"""A precursor that is as strong at so many other times is background. Isomeric nucleosides may come four times."""
_SATURATING = (0.03, 0.3)
"""From the first to the second fraction of the run's tallest fragment, a product is ever more likely saturated."""
_MASSES = ["precursor_mz", "product_mz", "ppm_error"]


def search_spectra(
    run: Run,
    types: Sequence[ScanType],
    search: SearchedLosses,
    settings: AdductSettings,
    detection: Detection,
    progress: Progress,
) -> PairSet:
    scans, fragments = run.scans, scans_of(types)
    spectra = fragments[scans.precursor_mz[fragments] > 0]
    if not len(spectra):
        raise AnalysisError("no MS2 spectrum states its precursor", path=run.path, remedy="Convert the run again.")
    if unknown := len(fragments) - len(spectra):
        warn(f"{run.name}: {unknown} MS2 spectra state no precursor, and were not searched.")
    precursors = _precursors(run, types, spectra, settings.min_peak_to_background)
    precursor_mz = precursors["precursor_mz"].to_numpy()
    matches = [np.zeros((3, 0), np.int64)]
    for at, scan in enumerate(spectra.tolist()):
        if at % 2000 == 0:
            progress(at / len(spectra), f"searching the spectra of {run.name}")
        losses, peaks = _strongest_near(*run.peaks(scan), precursor_mz[at] - search.masses, settings.mass_tolerance_ppm)
        if len(losses):
            matches.append(np.stack([np.full(len(losses), at), losses, run.offsets[scan] + peaks]))
    at, loss, peak = np.concatenate(matches, axis=1)
    height = run.intensity[peak].astype(float)
    tallest = run.base_peak_intensity()[spectra]
    share = height / tallest[at]
    rt, polarity = scans.rt_min[spectra[at]], np.where(scans.polarity[spectra[at]] < 0, -1, 1)
    base = nucleobase_support(search, loss, run.mz[peak], polarity)
    pairs = precursors.iloc[at].reset_index(drop=True)
    pairs = pairs.assign(
        loss_id=loss,
        precursor_id=spectra[at],
        product_id=peak,
        polarity=polarity,
        faims_cv=scans.faims_cv[spectra[at]],
        product_mz=run.mz[peak],
        ppm_error=ppm_off(run.mz[peak], precursor_mz[at], search.masses[loss]),
        uncertainty_ppm=to_ppm(_CENTROID_ERROR_DA, run.mz[peak]),
        saturation=np.interp(np.log(height / tallest.max()), np.log(_SATURATING), (0, 1)) * (share > 0.5),
        rt_min=rt,
        product_rt_min=rt,
        product_height=height,
        base_peak_percent=100 * share,
        # A nucleoside's weakest bond is the one to its sugar, so a true product dominates its spectrum.
        support=8 + 2 * np.log(share) + base,
    )
    recurs = pairs["episodes"].to_numpy() >= np.where(base < 0, _EPISODES_OF_NO_BASE, _EPISODES_OF_ANY_ION)
    if rise := settings.min_peak_to_background:
        odd = np.flatnonzero(base < 0)  # a real base may well be a fragment of many precursors
        recurs[odd] |= always_among_fragments(run, spectra, run.mz[peak[odd]], height[odd] / rise)
    pairs["verdict"] = np.where(pairs["background"] | recurs, BACKGROUND, KEPT)
    pairs = _one_per_peak(pairs[height >= detection.min_height])
    pairs = pairs.assign(fwhm_min=np.nan, precursor_area=np.nan, product_area=np.nan)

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


def _precursors(run: Run, types: Sequence[ScanType], spectra: Ints, min_rise: float) -> pd.DataFrame:
    """Each precursor's m/z, height and isotopes in the survey scan before, and the signs that it is background.

    Without a survey it has the stated m/z. Thermo's instruments state only two decimals where they could not tell the
    charge.
    """
    mz, height = run.scans.precursor_mz[spectra].copy(), np.full(len(spectra), np.nan)
    reach_ppm = np.where(abs(mz - mz.round(2)) < 4e-5, to_ppm(_ROUNDED_DA, mz), _SURVEY_PPM)
    survey, steady = np.full(len(spectra), -1), np.zeros(len(spectra), bool)
    for kind in types:
        like = [one for one in surveys_of(run) if one.same_ions(kind)]
        for series in sorted(like, key=lambda one: one.role != "full"):
            covered = ~((mz < series.low_mz) | (mz > series.high_mz))
            own = np.flatnonzero(np.isin(spectra, kind.rows) & covered & (survey < 0))
            ordered = np.sort(series.rows)
            for before, members in pd.Series(own).groupby(np.searchsorted(ordered, spectra[own]) - 1).indices.items():
                if before >= 0:
                    (survey_mz, intensity), rows = run.peaks(ordered[before]), own[members]
                    found, peaks = _strongest_near(survey_mz, intensity, mz[rows], reach_ppm[rows])
                    mz[rows[found]], height[rows[found]] = survey_mz[peaks], intensity[peaks]
                    survey[rows[found]] = ordered[before]
            own = own[survey[own] >= 0]
            steady[own] = (
                steady_in_surveys(run, series, mz[own], run.scans.rt_min[spectra[own]], height[own] / min_rise)
                if min_rise
                else False
            )
    seen = np.flatnonzero(survey >= 0)
    columns = {
        "precursor_mz": mz,
        "precursor_height": height,
        "background": steady | is_siloxane(run, spectra, mz),
        "episodes": np.where(survey < 0, episodes_elsewhere(run, spectra, mz, min_rise), 0),
    }
    return pd.DataFrame(columns).join(pd.DataFrame(isotope_ratios(run, survey[seen, None], mz[seen]), seen))


def _strongest_near(mz: Floats, intensity: Floats, wanted: Floats, ppm: Floats | float) -> tuple[Ints, Ints]:
    """Which of `wanted` have a peak within `ppm`, and for each the most intense such peak."""
    first = np.searchsorted(mz, shift_ppm(wanted, -ppm))
    stop = np.searchsorted(mz, shift_ppm(wanted, ppm), "right")
    found = np.flatnonzero(stop > first)
    peaks = first[found]
    for at in np.flatnonzero(stop[found] - peaks > 1):
        peaks[at] += intensity[peaks[at] : stop[found[at]]].argmax()
    return found[intensity[peaks] > 0], peaks[intensity[peaks] > 0]


def _one_per_peak(pairs: pd.DataFrame) -> pd.DataFrame:
    """Of the spectra of one ion that follow each other closely, the one with the strongest product.

    Saturation shifts masses, so where that one may be saturated, they come from the weakest that has a tenth of it.
    """
    pairs = pairs.assign(ion=same_ion(pairs, _SAME_ION_PPM)).sort_values(["ion", "rt_min"], kind="stable")
    peak = (pairs["ion"].diff().ne(0) | (pairs["rt_min"].diff() > _SAME_PEAK_MIN)).cumsum()
    heights = pairs["product_height"].groupby(peak)
    best = pairs.assign(spectra=heights.transform("size")).loc[heights.idxmax()]
    sound = pairs["product_height"].where(pairs["product_height"] >= 0.1 * heights.transform("max"))
    saturated = (best["saturation"] > 0).to_numpy()
    best.loc[saturated, _MASSES] = pairs.loc[sound.groupby(peak).idxmin()[saturated], _MASSES].to_numpy()
    return best.drop(columns=["ion", "episodes", "background"])
