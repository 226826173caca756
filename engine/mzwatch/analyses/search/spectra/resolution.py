"""Tell spectra that are too coarse for the fragment tolerance, even where the file does not name its analyser."""

import numpy as np

from mzwatch.chem.residues import RESIDUE_MASSES
from mzwatch.chem.tolerance import Tolerance
from mzwatch.run import Run

_STEPS = np.array([RESIDUE_MASSES[letter] for letter in "GASVLEFY"])
_NEAR_DA, _EXACT_DA = 0.3, 0.015
_LEAST_PAIRS = 100
_SHARP_SHARE = 0.2
"""Orbitrap and TOF runs reach 0.35 and more, and ion traps about 0.1."""
_REMEDY = (
    "Few will match within the fragment tolerance. An open search needs high-resolution MS2; "
    "for an ion trap, set fragment_tolerance_da = 0.5, best with the narrow window."
)


def resolution_warnings(run: Run, tolerance: Tolerance) -> list[str]:
    if tolerance.width_da(500.0) >= 0.1:
        return []
    if trapped := sum("ITMS" in line for line in run.scans.filter):
        return [f"{run.name}: {trapped:,} of {len(run):,} spectra are low-resolution ion-trap scans. {_REMEDY}"]
    if sharp_share(run) < _SHARP_SHARE:
        return [f"{run.name}: the spectra look low-resolution, or are not of peptides. {_REMEDY}"]
    return []


def sharp_share(run: Run) -> float:
    """Of the pairs of strong peaks that are about one residue apart, the share that are exactly so; NaN if few."""
    near = exact = 0
    for scan in range(0, len(run), len(run) // 200 + 1):
        mz, intensity = run.peaks(scan)
        strong = mz[np.argsort(-intensity, kind="stable")[:25]]
        misses = np.abs(np.subtract.outer(np.subtract.outer(strong, strong), _STEPS))
        near, exact = near + int((misses < _NEAR_DA).sum()), exact + int((misses < _EXACT_DA).sum())
    return exact / near if near >= _LEAST_PAIRS else np.nan
