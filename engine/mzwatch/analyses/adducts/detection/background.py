"""Background ions in a data-dependent run: always there, so that they are fragmented again and again."""

import numpy as np
import pandas as pd

from mzwatch.acquisition import ScanType
from mzwatch.acquisition.grouping import split
from mzwatch.analyses.adducts.detection.envelopes import summed_between
from mzwatch.analyses.adducts.detection.pairs import chained, ion_stream
from mzwatch.arrays import Bools, Floats, Ints, expand, gather
from mzwatch.chem.formulas import Formula
from mzwatch.chem.masses import ELECTRON, PROTON
from mzwatch.chem.tolerance import Tolerance, ppm_error
from mzwatch.run import Run

_PROBES_MIN = np.outer([-1, 1], np.linspace(0.6, 3.0, 6)).ravel()
_LEAST_PROBES = 4
_EPISODE_MIN = 1.0
_SAME_ION_PPM = 15

_RINGS = np.arange(3, 16) * Formula.parse("C2H6OSi").mass
_LESS_METHANE = _RINGS + PROTON - Formula.parse("CH4").mass
_SILOXANES = np.concatenate([_RINGS + PROTON, _RINGS + PROTON + Formula.parse("NH3").mass, _LESS_METHANE])
"""The cyclic dimethylsiloxanes of laboratory air: protonated, with ammonium, and less methane."""
_SILOXANE_FRAGMENTS = np.append(_LESS_METHANE, Formula.parse("C3H9Si").mass - ELECTRON)
_FRAGMENT_DA = 0.01


def steady_in_surveys(run: Run, series: ScanType, mz: Floats, time_min: Floats, level: Floats) -> Bools:
    """Which ions lie above `level` in most of the survey scans of the minutes around."""
    times, probes = run.scans.rt_min[series.rows], time_min[:, None] + _PROBES_MIN
    inside = (probes >= times[0]) & (probes <= times[-1])
    scans, ions = series.rows.take(np.searchsorted(times, probes), mode="clip"), np.repeat(mz, len(_PROBES_MIN))
    above = summed_between(run, scans.reshape(-1, 1), ions, ions).reshape(probes.shape) > level[:, None]
    steady: Bools = (inside.sum(axis=1) >= _LEAST_PROBES) & (2 * (above & inside).sum(axis=1) > inside.sum(axis=1))
    return steady


def episodes_elsewhere(run: Run, spectra: Ints, mz: Floats, min_rise: float) -> Ints:
    """For each spectrum, in how many other minutes its precursor gave a spectrum that is not `min_rise` times weaker.

    A minute counts once, so that the many spectra of an isomer's peak do not pass for a background.
    """
    scans = pd.DataFrame({"polarity": run.scans.polarity[spectra], "faims_cv": run.scans.faims_cv[spectra]})
    ions, total = chained(ion_stream(scans), mz, _SAME_ION_PPM), run.total_intensity()[spectra]
    minute, episodes = np.floor(run.scans.rt_min[spectra] / _EPISODE_MIN), np.zeros(len(spectra), np.int64)
    repeated = np.flatnonzero((np.bincount(ions)[ions] > 2) & np.isfinite(minute))
    for members in pd.Series(repeated).groupby(ions[repeated]).indices.values():
        rows = repeated[members]
        minutes, own = np.unique(minute[rows], return_inverse=True)
        levels = np.zeros(len(minutes))
        np.maximum.at(levels, own, total[rows])
        episodes[rows] = ((abs(minutes - minute[rows, None]) > 1) & (min_rise * levels > total[rows, None])).sum(axis=1)
    return episodes


def always_among_fragments(run: Run, spectra: Ints, mz: Floats, level: Floats) -> Bools:
    """Which ions lie above `level` in some MS2 spectrum, of whatever precursor, in most minutes of the run."""
    minute = np.floor(np.nan_to_num(run.scans.rt_min[spectra]) / _EPISODE_MIN)
    minutes, seen = split(spectra, minute), np.zeros(len(mz), np.int64)
    if len(minutes) <= _LEAST_PROBES or not len(mz):
        return seen > 0
    for scans in minutes:
        peaks = gather(run.offsets, scans)[0]
        peaks = peaks[np.argsort(run.mz[peaks])]
        ion, near = expand(*(np.searchsorted(run.mz[peaks], end) for end in Tolerance(_SAME_ION_PPM).bounds(mz)))
        seen[ion[run.intensity[peaks[near]] > level[ion]]] += 1
    return 2 * seen > len(minutes)


def is_siloxane(run: Run, spectra: Ints, mz: Floats) -> Bools:
    """Which spectra have a siloxane's precursor and one of its fragments. Exclusion may let it be taken only once."""
    near = (abs(ppm_error(mz[:, None], _SILOXANES)) <= _SAME_ION_PPM).any(axis=1) & (run.scans.polarity[spectra] >= 0)
    for at in np.flatnonzero(near):
        fragments = run.peaks(spectra[at])[0]
        near[at] = (abs(fragments[fragments < mz[at] - 1, None] - _SILOXANE_FRAGMENTS) <= _FRAGMENT_DA).any()
    siloxane: Bools = near
    return siloxane
