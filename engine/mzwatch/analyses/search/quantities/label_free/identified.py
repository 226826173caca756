"""The MS1 peak of each ion that a run's own spectra identified."""

from itertools import pairwise

import numpy as np
import pandas as pd

from mzwatch.analyses.search.quantities.signals import RunSignals, SurveyScans
from mzwatch.arrays import expand
from mzwatch.chem.masses import PROTON
from mzwatch.chromatography.envelopes import Extraction, envelope_chromatograms, envelope_peaks
from mzwatch.stats.robust import robust_sd

ION = ["analyte", "charge", "faims_cv"]
"""What tells one ion from another."""
PEAK = ["survey", "centroid", "charge"]
"""What tells one peak of a run from another."""
_PROBED_SPECTRA = 1000
_WIDEST_PPM, _NARROWEST_PPM = 30.0, 8.0
_LEAST_COSINE = 0.7
_MARGIN_SCANS = 4
_TRUNCATED = 0.2
"""A peak that the run's start or end cuts above this fraction of its height lacks some of its area."""


def identified_ions(spectra: pd.DataFrame, signals: RunSignals) -> pd.DataFrame:
    """For each of a run's identified spectra: ION, mass, mz, the spectrum's time, and the survey that sees the ion."""
    rows = signals.ms2_rows(spectra["index"].to_numpy())
    ions = spectra[["analyte", "charge"]].assign(
        faims_cv=signals.scans.faims_cv[rows], mass=spectra["modified_mass"], spectrum_min=signals.scans.rt_min[rows]
    )
    return with_survey(ions, signals)


def with_survey(ions: pd.DataFrame, signals: RunSignals) -> pd.DataFrame:
    mz = ions["mass"] / ions["charge"] + PROTON
    survey = signals.survey_of(mz.to_numpy(), ions["faims_cv"].to_numpy())
    return ions.assign(mz=mz, survey=survey)[survey >= 0].reset_index(drop=True)


def measure_extraction(ions: pd.DataFrame, signals: RunSignals) -> Extraction:
    """The run's mass error, a tolerance of 5 standard deviations, and smoothing over a quarter of the FWHM."""
    probed = ions.iloc[:: len(ions) // _PROBED_SPECTRA + 1]
    peaks = _peaks_at_spectra(probed, signals, Extraction(tolerance_ppm=_WIDEST_PPM))
    if peaks.empty:
        return Extraction()
    error = peaks["error_ppm"].to_numpy()
    tolerance = np.clip(5 * robust_sd(error), _NARROWEST_PPM, _WIDEST_PPM) if len(error) >= 10 else 20
    cycle_min = np.median(np.diff(signals.surveys[peaks["survey"].mode()[0]].rt_min))
    smoothing = np.clip(np.round(peaks["fwhm_min"].median() / max(cycle_min, 1e-6) / 4), 1, 10)
    return Extraction(float(np.median(error)), float(tolerance), int(smoothing))


def identified_peaks(ions: pd.DataFrame, signals: RunSignals, extraction: Extraction) -> pd.DataFrame:
    """Each ion's peaks in which one of its spectra was taken, the greatest first."""
    peaks = _peaks_at_spectra(ions, signals, extraction).sort_values("area", ascending=False, kind="stable")
    peaks["spectra"] = peaks.groupby(ION, dropna=False)["ion"].transform("nunique")
    return peaks.drop_duplicates([*ION, "survey", "centroid"], ignore_index=True)


def peaks_between(
    ions: pd.DataFrame, start: str, end: str, signals: RunSignals, extraction: Extraction
) -> pd.DataFrame:
    """The rows of `ions`, each with its peaks between the times in two of its columns. `ion` is its index there."""
    parts = []
    for number, survey in enumerate(signals.surveys):
        own = ions[ions["survey"] == number]
        mass, charge, first, last = (own[name].to_numpy() for name in ("mass", "charge", start, end))
        peaks = envelope_peaks(survey, mass, charge, first, last, extraction)
        peaks["start_min"], peaks["end_min"] = survey.rt_min[peaks["start"]], survey.rt_min[peaks["end"]]
        peaks["ion"] = own.index[peaks["ion"]]
        parts.append(peaks.join(ions, on="ion"))
    return pd.concat(parts, ignore_index=True)


def _peaks_at_spectra(ions: pd.DataFrame, signals: RunSignals, extraction: Extraction) -> pd.DataFrame:
    peaks = peaks_between(ions, "spectrum_min", "spectrum_min", signals, extraction)
    return peaks[peaks["isotope_cosine"] >= _LEAST_COSINE]


def with_chromatograms(peaks: pd.DataFrame, signals: RunSignals, extraction: Extraction) -> pd.DataFrame:
    """Adds `times` and `intensities`, an array for each peak with a few scans to each side, and `truncated`."""
    parts = [_traced(own, signals.surveys[number], extraction) for number, own in peaks.groupby("survey")]
    return pd.concat(parts).sort_index() if parts else peaks.assign(times=None, intensities=None, truncated=False)


def _traced(peaks: pd.DataFrame, survey: SurveyScans, extraction: Extraction) -> pd.DataFrame:
    peaks = peaks.sort_values("start")  # ions that elute together read the same scans
    first = (peaks["start"].to_numpy() - _MARGIN_SCANS).clip(0)
    last = (peaks["end"].to_numpy() + _MARGIN_SCANS).clip(max=len(survey.rt_min) - 1)
    mass, charge = peaks["mass"].to_numpy(), peaks["charge"].to_numpy()
    offsets, intensity = envelope_chromatograms(survey, mass, charge, first, last, extraction)
    traces = {"times": survey.rt_min[expand(first, last + 1)[1]], "intensities": intensity}
    edges = np.maximum(
        intensity[offsets[:-1]] * (peaks["start"] == 0),
        intensity[offsets[1:] - 1] * (peaks["end"] == len(survey.rt_min) - 1),
    )
    peaks = peaks.assign(truncated=edges > _TRUNCATED * peaks["height"])
    for name, flat in traces.items():
        pieces, values = np.empty(len(peaks), object), flat.astype(np.float32)
        for at, (start, stop) in enumerate(pairwise(offsets.tolist())):
            pieces[at] = values[start:stop]
        peaks[name] = pieces
    return peaks
