"""Shifts that are residues lost from a peptide's end, or gained there from its protein."""

import numpy as np

from mzwatch.analyses.search.database.digest import Peptides
from mzwatch.arrays import Floats, Ints
from mzwatch.compute import kernel

N_SIDE, C_SIDE = -1, 1
MOST_GAINED = 60
_LEAST_LEFT = 4


@kernel
def end_change(
    peptides: Peptides, peptide: int, shift: float, tolerance: float, side: int, whole_pieces: bool
) -> tuple[int, int]:
    """The number of residues gained (or lost, if negative) on one side, and where the gained ones start in the text.

    (0, 0) if none fit. With `whole_pieces`, what is gained must end at a cleavage site. A decoy has its target's
    neighbours, so that it is explained as easily as a false target.
    """
    first, length = peptides.offsets[peptide], peptides.offsets[peptide + 1] - peptides.offsets[peptide]
    total = 0.0
    if shift < 0:
        for lost in range(1, length - _LEAST_LEFT + 1):
            total += peptides.residue_mass[peptides.letters[first + (lost - 1 if side == N_SIDE else length - lost)]]
            if abs(total + shift) <= tolerance:
                return -lost, 0
        return 0, 0
    origin = peptides.origin[peptide]
    for place in range(peptides.place_offsets[origin], peptides.place_offsets[origin + 1]):
        at, total = peptides.places[place] + (0 if side == N_SIDE else length - 1), 0.0
        for gained in range(1, MOST_GAINED + 1):
            at += side
            residue = peptides.residue_mass[peptides.text[at]]
            total += residue
            if residue == 0 or total > shift + tolerance:
                break
            if total >= shift - tolerance and (not whole_pieces or peptides.cuts[at if side == N_SIDE else at + 1]):
                return gained, at if side == N_SIDE else at - gained + 1
    return 0, 0


def end_changes(peptides: Peptides, chosen: Ints, shift: Floats, tolerance: Floats) -> Ints:
    """`end_change` for many matches: by match, then N and C side, then number and start."""
    changes = np.zeros((len(chosen), 2, 2), np.int64)
    _fill_changes(peptides, np.array(chosen, np.int64), np.array(shift, float), np.array(tolerance, float), changes)
    return changes


@kernel
def _fill_changes(peptides: Peptides, chosen: Ints, shift: Floats, tolerance: Floats, changes: Ints) -> None:
    for row in range(len(chosen)):
        for end in range(2):
            number, start = end_change(peptides, chosen[row], shift[row], tolerance[row], 2 * end - 1, False)
            changes[row, end, 0], changes[row, end, 1] = number, start
