"""The first pass: a closed search of some spectra, which measures each run's mass errors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mzwatch.analyses.search.scoring.candidates import closed_candidates
from mzwatch.analyses.search.scoring.context import ASSUMED_SPREAD, Context, uncalibrated
from mzwatch.analyses.search.spectra.precursors import FILE
from mzwatch.arrays import Floats
from mzwatch.chem.masses import ISOTOPE_STEP
from mzwatch.chem.tolerance import Tolerance, to_ppm

_SAMPLE = 500
_LEAST_MATCHES = 10
_SURE_LEAD = 22.0
_WIDEST = Tolerance(3.0, "Da")
_WIDE_SAMPLE = 1000
_ACCURATE_SHARE = 0.5


def calibrated(context: Context) -> Context:
    """A type of spectrum with too few sure matches keeps its masses, and spreads that suit the tolerances."""
    spectra, plan = context.spectra, context.plan
    calibration, sure = uncalibrated(len(spectra.types), plan), _sure_matches(context, _SAMPLE)
    for kind, matches in sure.groupby(spectra.type[sure.spectrum]):
        if len(matches) < _LEAST_MATCHES:
            continue
        mass = context.peptides.mass[matches.peptide]
        offset, spread = _centre_and_spread(to_ppm(matches["shift"].to_numpy(), mass))
        calibration.precursor_offset_ppm[kind], calibration.precursor_spread_ppm[kind] = offset, max(spread, 1.0)
        offset = float(matches.error_ppm.median())
        tolerance_ppm = to_ppm(plan.tolerance_for(spectra.types[kind].fragmentation).width_da(600.0), 600.0)
        # Sure matches have strong peaks, which are measured better than the rest.
        squares = (matches.relative_error.quantile(0.75) * ASSUMED_SPREAD) ** 2 - (offset / tolerance_ppm) ** 2
        calibration.fragment_offset_ppm[kind], calibration.measured[kind] = offset, True
        calibration.fragment_spread[kind] = np.clip(max(squares, 0) ** 0.5, 0.12, 0.5)
    return replace(context, calibration=calibration)


def needed_precursor_tolerance(context: Context) -> Tolerance | None:
    """For instruments whose precursors are coarse too: a tolerance that holds their sure matches. Else None."""
    plan = replace(context.plan, precursor_tolerance=_WIDEST)
    wide = replace(context, plan=plan, calibration=uncalibrated(len(context.spectra.types), plan))
    sure = _sure_matches(wide, max(_WIDE_SAMPLE // len(context.spectra.types), 20))
    shift, usual = sure["shift"].to_numpy(), context.plan.precursor_tolerance
    accurate = np.abs(shift - ISOTOPE_STEP * shift.round()) <= usual.width_da(context.peptides.mass[sure.peptide])
    if len(sure) < _LEAST_MATCHES // 2 or accurate.mean() >= _ACCURATE_SHARE:
        return None
    centre, spread = _centre_and_spread(shift)
    return Tolerance(min(float(f"{abs(centre) + 4 * spread:.2g}"), _WIDEST.value), "Da")


def _sure_matches(context: Context, most: int) -> pd.DataFrame:
    """Of up to `most` spectra of each type, with the user's variable modifications."""
    precursors, compositions = context.spectra.precursors, context.variables.compositions
    kind, named = context.spectra.type[precursors.spectrum], precursors.origin == FILE
    members = [np.flatnonzero(named & (kind == one)) for one in range(len(context.spectra.types))]
    sample = np.sort(np.concatenate([rows[:: len(rows) // most + 1] for rows in members]))
    plain = np.flatnonzero(compositions.given & (compositions.counts.sum(axis=1) <= 1))
    found = closed_candidates(context, precursors.take(sample), np.column_stack([plain, 0 * plain]))
    sure = found[
        (found.matched_ions >= 8) & (found.bond_share >= 0.6) & (found.ion_score > found.background + _SURE_LEAD)
    ]
    return sure.sort_values("ion_score", ascending=False, kind="stable").drop_duplicates("spectrum")


def _centre_and_spread(values: Floats) -> tuple[float, float]:
    """The median, and the standard deviation of a normal distribution with the same 80% around it."""
    centre = float(np.median(values))
    return centre, float(np.quantile(np.abs(values - centre), 0.8)) / 1.28
