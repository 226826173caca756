"""What kind of fragment spectra a run has, from its scans' description or else from the peaks themselves."""

from typing import Literal, NamedTuple

import numpy as np

from mzwatch.acquisition import ScanType
from mzwatch.arrays import Bools, Ints
from mzwatch.chem.masses import PROTON
from mzwatch.chem.residues import RESIDUE_MASSES
from mzwatch.chem.tolerance import Tolerance
from mzwatch.run import Run

IonTypes = Literal["by", "cz", "bycz"]

_STEPS = np.array([RESIDUE_MASSES[letter] for letter in "GASVLEFY"])
_NEAR_DA, _EXACT_DA = 0.3, 0.015
_LEAST_PAIRS = 100
_SHARP_SHARE = 0.2
"""Orbitrap and TOF runs reach 0.35 and more, and ion traps about 0.1."""
_SAMPLE = 200
_ELECTRON_IONS: dict[str, IonTypes] = {"ETD": "cz", "ECD": "cz", "EThcD": "bycz", "ETciD": "bycz"}
_HEXNAC_MZ, _OTHER_OXONIUM_MZ = 204.0866, (138.0550, 144.0655, 168.0655, 186.0761, 274.0921, 366.1395)
_OXONIUM_TOLERANCE = Tolerance(25)


class Fragmentation(NamedTuple):
    low_resolution: bool
    ions: IonTypes


def fragmentation_of(run: Run, scan_type: ScanType) -> Fragmentation:
    sample = scan_type.rows[:: len(scan_type.rows) // _SAMPLE + 1]
    stated = {"ITMS": True, "FTMS": False, "ASTMS": False}.get(scan_type.analyser)
    low_resolution = _sharp_share(run, sample) < _SHARP_SHARE if stated is None else stated
    if scan_type.activation:
        return Fragmentation(low_resolution, _ELECTRON_IONS.get(scan_type.activation, "by"))
    reduced = _charge_reduced_share(run, sample)
    return Fragmentation(
        low_resolution, "by" if reduced < 0.3 else "cz" if low_resolution and reduced > 0.6 else "bycz"
    )


def shows_glycan(run: Run) -> Bools:
    """Spectra with the oxonium ion of HexNAc and two more of a glycan's."""
    light = np.flatnonzero((run.mz > 138) & (run.mz < 367))
    mz = run.mz[light]

    def has(ion: float) -> Bools:
        low, high = _OXONIUM_TOLERANCE.bounds(ion)
        seen = np.zeros(len(run), bool)
        seen[run.offsets.searchsorted(light[(mz > low) & (mz < high)], "right") - 1] = True
        return seen

    shown: Bools = has(_HEXNAC_MZ) & (np.sum([has(ion) for ion in _OTHER_OXONIUM_MZ], axis=0) >= 2)
    return shown


def _sharp_share(run: Run, rows: Ints) -> float:
    """Of the pairs of strong peaks that are about one residue apart, the share that are exactly so; NaN if few."""
    near = exact = 0
    for scan in rows:
        mz, intensity = run.peaks(scan)
        strong = mz[np.argsort(-intensity, kind="stable")[:25]]
        misses = np.abs(np.subtract.outer(np.subtract.outer(strong, strong), _STEPS))
        near, exact = near + int((misses < _NEAR_DA).sum()), exact + int((misses < _EXACT_DA).sum())
    return exact / near if near >= _LEAST_PAIRS else np.nan


def _charge_reduced_share(run: Run, rows: Ints) -> float:
    """The share of spectra whose five strongest peaks hold the precursor after it has taken up an electron."""
    shown = []
    for scan in rows:
        mz, intensity = run.peaks(scan)
        precursor, charge = run.scans.precursor_mz[scan], run.scans.precursor_charge[scan]
        if charge >= 2 and precursor > PROTON:
            miss = mz[np.argsort(-intensity, kind="stable")[:5]] * (charge - 1) - precursor * charge
            shown.append(((miss > -1.5) & (miss < 2.5)).any())
    return float(np.mean(shown)) if len(shown) >= 5 else 0.0
