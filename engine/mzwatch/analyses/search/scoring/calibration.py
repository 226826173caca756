"""Each run's mass errors, measured by a quick search of some spectra for unshifted peptides."""

import numpy as np

from mzwatch.analyses.search.database.loading import Database
from mzwatch.analyses.search.plan import Plan
from mzwatch.analyses.search.scoring.candidates import Queries, find_candidates
from mzwatch.analyses.search.spectra.loading import Spectra
from mzwatch.analyses.search.spectra.peaks import Calibration
from mzwatch.arrays import Floats
from mzwatch.chem.tolerance import ppm_error

_SAMPLE = 300
_LEAST_MATCHES = 15
_ASSUMED_SPREAD = 0.35
"""As a share of the tolerance."""


def uncalibrated(runs: int, plan: Plan) -> Calibration:
    precursor_spread = np.full(runs, _ASSUMED_SPREAD * plan.precursor_tolerance.value / 2)
    fragment_spread = np.full(runs, _ASSUMED_SPREAD)
    return Calibration(np.zeros(runs), fragment_spread, np.zeros(runs), precursor_spread, np.zeros(runs, bool))


def calibrate(database: Database, spectra: Spectra, plan: Plan) -> Calibration:
    """A run with too few sure matches keeps its masses, and spreads that suit the tolerances."""
    calibration = uncalibrated(len(spectra.run_names), plan)
    spectrum, charge = spectra.with_charges(plan)
    members = [np.flatnonzero(spectra.run[spectrum] == run) for run in range(len(spectra.run_names))]
    sample = np.concatenate([rows[:: len(rows) // _SAMPLE + 1] for rows in members])
    found = find_candidates(database, spectra, Queries(spectrum[sample], charge[sample], 0, 0), calibration, plan)
    sure = found[(found.matched_ions >= 8) & (found.bond_share >= 0.6) & (found.ion_score > found.background + 25)]
    sure = sure.sort_values("ion_score", ascending=False, kind="stable").drop_duplicates("spectrum")
    tolerance_ppm = plan.fragment_tolerance.width_da(600.0) / 600e-6
    for run, matches in sure.groupby(spectra.run[sure.spectrum]):
        if len(matches) < _LEAST_MATCHES:
            continue
        mass = database.peptides.mass[matches.peptide]
        offset, spread = _centre_and_spread(ppm_error(mass + matches["shift"].to_numpy(), mass))
        calibration.precursor_offset_ppm[run], calibration.precursor_spread_ppm[run] = offset, max(spread, 1.0)
        offset = float(matches.error_ppm.median())
        # Sure matches have strong peaks, which are measured better than the rest.
        squares = (matches.relative_error.quantile(0.75) * _ASSUMED_SPREAD) ** 2 - (offset / tolerance_ppm) ** 2
        calibration.fragment_offset_ppm[run], calibration.measured[run] = offset, True
        calibration.fragment_spread[run] = np.clip(max(squares, 0) ** 0.5, 0.12, 0.5)
    return calibration


def _centre_and_spread(values: Floats) -> tuple[float, float]:
    centre = float(np.median(values))
    return centre, float(np.quantile(np.abs(values - centre), 0.8)) / 1.28
