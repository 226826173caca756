"""The full score of a peptide with its variable modifications, and with what is left of its shift on one residue."""

import math
from typing import NamedTuple

import numpy as np

from mzwatch.analyses.search.database.digest import Peptides
from mzwatch.analyses.search.scoring.compositions import Compositions
from mzwatch.analyses.search.scoring.ions import (
    CELLS,
    DETAILS,
    NEAR,
    TIE,
    B,
    Y,
    best_reading,
    describe,
    fill_b_ions,
    mark_cells,
    match_ions,
    sites_within,
)
from mzwatch.analyses.search.scoring.placement import (
    POSITIONS,
    SHIFT,
    Lattice,
    best_path,
    follow_path,
    set_parts,
    set_sites,
    set_states,
)
from mzwatch.analyses.search.spectra.peaks import Peaks
from mzwatch.arrays import Array, Floats, Ints
from mzwatch.chem.masses import ISOTOPE_STEP
from mzwatch.compute import kernel

PLACES = ("placement", "site", "sites", "near_sites")
NUMBERS = ("ion_score", "moved_mass", *DETAILS)
_ISOTOPE_COST = 3.0
_PLACEMENT_COST = 0.5
"""Times the logarithm of the number of placements, which share most of their ions."""


class Finalists(NamedTuple):
    """By ascending query."""

    query: Ints
    precursor: Ints
    peptide: Ints
    composition: Ints
    moving: Array
    """Whether a shift that is left may lie on a residue."""


@kernel
def fill_gains(
    lattice: Lattice,
    states: int,
    b_ions: Floats,
    mass: float,
    peaks: Floats,
    summing: bool,
    cells: Array,
    gains: Floats,
    hits: Ints,
) -> None:
    """What each bond gains in each state. `mass` is the peptide's with all that is to be placed."""
    for state in range(states):
        match_ions(b_ions, lattice.state_mass[state], mass, 0.0, 0.0, peaks, summing, cells, gains, hits)
        for bond in range(1, len(b_ions)):
            lattice.gain[bond, state] = gains[bond, B] + gains[bond, Y]


@kernel
def score_finalists(
    peptides: Peptides,
    compositions: Compositions,
    peaks: Peaks,
    finalists: Finalists,
    precursors: Floats,
    lattice: Lattice,
    places: Ints,
    numbers: Floats,
) -> None:
    """Fill in PLACES and NUMBERS. `precursors` has the mass, its standard deviation and its tolerance.

    A shift that moves may hold one or two isotope steps, which the fragments do not share.
    """
    cells, ladder = np.zeros(CELLS, np.uint16), np.zeros(POSITIONS)
    gains, hits = np.zeros((POSITIONS, 4)), np.zeros((POSITIONS, 4), np.int64)
    own, slack = peaks.rows[:0], 0.0
    for row in range(len(numbers)):
        query, peptide, composition = finalists.query[row], finalists.peptide[row], finalists.composition[row]
        ion = finalists.precursor[row]
        spread, tolerance, summing = precursors[ion, 1], precursors[ion, 2], peaks.low_resolution[query]
        if not row or query != finalists.query[row - 1]:
            mark_cells(own, slack, cells, False)
            own, slack = peaks.rows[peaks.offsets[query] : peaks.offsets[query + 1]], 2 * spread
            mark_cells(own, slack, cells, True)
        letters = peptides.letters[peptides.offsets[peptide] : peptides.offsets[peptide + 1]]
        length, mass = len(letters), peptides.mass[peptide] + compositions.mass[composition]
        shift, b_ions = precursors[ion, 0] - mass, ladder[:length]
        moving = finalists.moving[row] and abs(shift) > tolerance
        fill_b_ions(letters, peptides.residue_mass, b_ions)
        numbers[row, 0], cost, first, last = -np.inf, 0.0, POSITIONS, 0
        if composition:
            parts = set_parts(compositions, composition, lattice)
            placements = set_sites(peptides, peptide, compositions, lattice, parts)
            if not placements:
                continue
            if moving:
                lattice.kind[parts], lattice.copies[parts], lattice.mass[parts] = SHIFT, 1, shift
                lattice.sites[parts] = (1 << length + 2) - 1
                parts += 1
            states = set_states(lattice, parts)
            fill_gains(lattice, states, b_ions, mass + shift * moving, own, summing, cells, gains, hits)
            if best_path(lattice, length, parts, states) == -np.inf:
                continue
            places[row, 0], first, last = follow_path(lattice, length, states, b_ions)
            cost = _PLACEMENT_COST * math.log(placements)
        for steps in range(3):
            moved = shift - steps * ISOTOPE_STEP if moving else 0.0
            if steps and abs(moved) <= tolerance:
                break
            match_ions(b_ions, 0.0, mass, moved, spread, own, summing, cells, gains, hits)
            score, site = best_reading(gains, length, peaks.bond_cost[query], moving)
            score -= cost + (_ISOTOPE_COST if steps else 0.0)
            if score > numbers[row, 0]:
                numbers[row, 0] = score - describe(
                    b_ions, mass, site, (first, last), own, gains, hits, numbers[row, 2:]
                )
                numbers[row, 1], places[row, 1] = moved, site
                places[row, 2] = sites_within(gains, length, TIE) if moving else 0
                places[row, 3] = sites_within(gains, length, NEAR) if moving else 0
