"""Isolation purity: how much of what was fragmented is the precursor."""

import numpy as np

from mzwatch.analyses.search.quantities.signals import RunSignals, SurveyScans
from mzwatch.arrays import Floats, Ints
from mzwatch.chem.masses import ISOTOPE_STEP
from mzwatch.chem.tolerance import PPM
from mzwatch.compute import kernel

_TOLERANCE = 20 * PPM


def isolation_purity(signals: RunSignals, rows: Ints, mz: Floats, charge: Ints) -> Floats:
    """For the MS2 scans at `rows`, the precursor's isotopes as a fraction of the MS1 intensity in the isolation window.

    Both are interpolated in time between the MS1 scans before and after (Savitski et al. 2011, Anal. Chem. 83, 8959).
    NaN without MS1 scans, a window, a charge or any signal there.
    """
    scans, purity = signals.scans, np.full(len(rows), np.nan)
    low, high, time = scans.isolation_low_mz[rows], scans.isolation_high_mz[rows], scans.rt_min[rows]
    survey_of = np.where((high > low) & (charge > 0), signals.survey_of(mz, scans.faims_cv[rows]), -1)
    for number, survey in enumerate(signals.surveys):
        own = survey_of == number
        purity[own] = _purity(survey, time[own], np.column_stack([low, high, mz, charge])[own])
    return purity


def _purity(survey: SurveyScans, time: Floats, windows: Floats) -> Floats:
    position = np.interp(time, survey.rt_min, np.arange(len(survey.rt_min)))
    before, after = (
        _window_sums(survey.offsets, survey.mz, survey.intensity, scan.astype(np.int64), windows)
        for scan in (np.floor(position), np.ceil(position))
    )
    precursor, total = (before + (position % 1)[:, None] * (after - before)).T
    return np.asarray(precursor / np.where(total > 0, total, np.nan))


@kernel
def _window_sums(offsets: Ints, mz: Floats, intensity: Floats, scans: Ints, windows: Floats) -> Floats:
    sums = np.zeros((len(scans), 2))
    for at, scan in enumerate(scans):
        low, high, precursor, charge = windows[at]
        for peak in range(
            offsets[scan] + np.searchsorted(mz[offsets[scan] : offsets[scan + 1]], low), offsets[scan + 1]
        ):
            if mz[peak] > high:
                break
            steps = (mz[peak] - precursor) * charge / ISOTOPE_STEP
            if abs(steps - np.rint(steps)) * ISOTOPE_STEP / charge <= _TOLERANCE * precursor:
                sums[at, 0] += intensity[peak]
            sums[at, 1] += intensity[peak]
    return sums
