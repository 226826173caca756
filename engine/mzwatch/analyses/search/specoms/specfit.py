"""SpecOMS's SpecFit: count the masses that a peptide shares with a spectrum, then explain their difference in mass."""

from typing import NamedTuple

import numpy as np

from mzwatch.analyses.search.database.digest import N_TERM, Peptides
from mzwatch.analyses.search.shifts.ends import C_SIDE, N_SIDE, end_change
from mzwatch.arrays import Array, Floats, Ints
from mzwatch.chem.masses import PROTON, WATER
from mzwatch.compute import kernel

FIT = ("peptide", "before", "after", "site", "sites", "side", "residues", "start", "charge_change")
"""A fitted pair: shared masses before and after; the last best site, or -1, and all as bits; the side on which
residues were gained from `start` in the proteins' text, or lost if negative; and what the charge is off by."""


class Masses(NamedTuple):
    """A spectrum's masses as whole numbers."""

    units: Ints
    """Ascending."""
    per_da: float
    reach: int
    """Each also occupies this many units to both sides."""


@kernel
def _shares(masses: Masses, ion: float) -> int:
    unit = int(np.floor(ion * masses.per_da + 0.5))
    low, high = 0, len(masses.units)
    while low < high:
        middle = (low + high) >> 1
        if masses.units[middle] < unit - masses.reach:
            low = middle + 1
        else:
            high = middle
    return 1 if low < len(masses.units) and masses.units[low] <= unit + masses.reach else 0


@kernel
def shared_masses(letters: Array, residue_mass: Floats, masses: Masses) -> int:
    """Of all singly charged b and y ions, the whole peptide's two included."""
    b, y, count = PROTON + residue_mass[N_TERM], PROTON + WATER, 0
    for size in range(1, len(letters) + 1):
        b += residue_mass[letters[size - 1]]
        y += residue_mass[letters[len(letters) - size]] + (residue_mass[N_TERM] if size == len(letters) else 0.0)
        count += _shares(masses, b) + _shares(masses, y)
    return count


@kernel
def _best_sites(
    letters: Array, residue_mass: Floats, mass: float, shift: float, masses: Masses
) -> tuple[int, int, int]:
    """The most masses that are shared with the shift on one residue, the last such residue, and all of them as bits."""
    b, pair = PROTON + residue_mass[N_TERM], mass + 2 * PROTON
    on_first = _shares(masses, mass + PROTON + shift) + _shares(masses, mass + PROTON - WATER + shift)
    gain, most, site, tied = 0, 0, 0, 1
    for bond in range(1, len(letters)):
        b += residue_mass[letters[bond - 1]]
        ahead = _shares(masses, b + shift) + _shares(masses, pair - b)
        on_first += ahead
        gain += _shares(masses, b) + _shares(masses, pair - b + shift) - ahead
        if gain >= most:
            most, site, tied = gain, bond, (tied if gain == most else 0) | 1 << bond
    return on_first + most, site, tied


@kernel
def _changed(peptides: Peptides, letters: Array, side: int, residues: int, start: int) -> Array:
    """The peptide with residues gained or lost."""
    changed = np.empty(len(letters) + residues, np.uint8)
    for at in range(len(changed)):
        own = at - residues if side == N_SIDE else at
        if 0 <= own < len(letters):
            changed[at] = letters[own]
        else:
            changed[at] = peptides.text[start + (at if side == N_SIDE else at - len(letters))]
    return changed


@kernel
def fit(
    peptides: Peptides, masses: Masses, mass: float, charge: int, tolerance: float, locate: bool, row: Ints
) -> None:
    """Complete a row of FIT that holds the peptide and its count so far. The count never falls.

    Of equal counts, a missed cleavage or a cut goes before a shift. Without `locate`, only missed cleavages are tried.
    """
    peptide = row[0]
    letters = peptides.letters[peptides.offsets[peptide] : peptides.offsets[peptide + 1]]
    shift = mass - peptides.mass[peptide]
    row[2], row[3] = row[1], -1
    if abs(shift) <= tolerance:
        return
    for change in range(-1, 2, 2):
        if locate and abs(mass / charge * (charge + change) - peptides.mass[peptide]) <= tolerance:
            row[8] = change
            return
    for side in range(N_SIDE, C_SIDE + 1, 2):
        residues, start = end_change(peptides, peptide, shift, tolerance, side, True)
        if residues > 0 or (residues and locate):
            count = shared_masses(_changed(peptides, letters, side, residues, start), peptides.residue_mass, masses)
            if count > row[2] or (count == row[2] and not row[5]):
                row[2], row[5], row[6], row[7] = count, side, residues, start
                row[3] = 0 if side == N_SIDE else len(letters) - 1
                row[4] = 1 << row[3]
    if locate:
        count, site, tied = _best_sites(letters, peptides.residue_mass, peptides.mass[peptide], shift, masses)
        if count > row[2]:
            row[2], row[3], row[4], row[5], row[6], row[7] = count, site, tied, 0, 0, 0
