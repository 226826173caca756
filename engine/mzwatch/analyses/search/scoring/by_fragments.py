"""The shortlist of an open search: the index's best peptides at any shift, each scored with its shifted ions."""

import numpy as np

from mzwatch.analyses.search.database.digest import Peptides
from mzwatch.analyses.search.database.index import BLOCK, Index
from mzwatch.analyses.search.scoring.ions import CELLS, best_reading, fill_b_ions, mark_cells, match_ions
from mzwatch.analyses.search.scoring.placement import POSITIONS
from mzwatch.analyses.search.scoring.shortlist import MOST_PROBES, make_probes, shortlist
from mzwatch.analyses.search.spectra.peaks import Peaks
from mzwatch.arrays import Array, Floats, Ints
from mzwatch.chem.masses import ISOTOPE_STEP
from mzwatch.chem.modifications import COMMON
from mzwatch.compute import kernel

SHORTLIST = 100
_FAVOURED_SHIFTS = np.array([0, ISOTOPE_STEP, 2 * ISOTOPE_STEP, COMMON["Oxidation"].mass_da])
"""So common that their peptides get a head start for both lists."""
_FAVOUR = 6.0


def shortlist_by_fragments(
    peptides: Peptides, index: Index, peaks: Peaks, precursors: Floats, window: Floats, moving: bool
) -> tuple[Ints, Floats, Floats]:
    """For each query its peptides (-1 for none), their scores with the head start, and the mean score without it.

    Each query has one precursor, with its mass, standard deviation and tolerance; and a `window` of peptide masses.
    """
    favoured = (precursors[:, :1] - _FAVOURED_SHIFTS)[:, :, None] + precursors[:, 2, None, None] * [-1, 1]
    ranges = peptides.mass.searchsorted(np.concatenate([window[:, None], favoured], axis=1))
    lists, counts = np.zeros((len(window), SHORTLIST), np.int64), np.zeros(BLOCK, np.uint16)
    _count(index, peaks, precursors, ranges, moving, counts, counts.view(np.uint64), lists)
    lists = np.where(lists > 0, lists & 0xFFFF_FFFF, -1)
    scores, background = np.full(lists.shape, -np.inf), np.zeros(len(lists))
    _score(peptides, peaks, precursors, ranges, moving, lists, scores, background)
    return lists, scores, background


def mass_window(observed: Floats, tolerance: Floats, min_shift_da: float, max_shift_da: float) -> Floats:
    """The lightest and heaviest peptide for each precursor. A window that holds 0 holds the tolerance around it too."""
    slack = tolerance if min_shift_da <= 0 <= max_shift_da else np.full(len(observed), -np.inf)
    return np.column_stack([observed - np.maximum(max_shift_da, slack), observed - np.minimum(min_shift_da, -slack)])


@kernel
def _count(
    index: Index,
    peaks: Peaks,
    precursors: Floats,
    ranges: Ints,
    partners: bool,
    counts: Array,
    words: Array,
    lists: Ints,
) -> None:
    probes = np.zeros((MOST_PROBES, 5), np.int64)
    for query in range(len(lists)):
        own = peaks.rows[peaks.offsets[query] : peaks.offsets[query + 1]]
        filled = make_probes(own, precursors[query, 0], precursors[query, 1], partners, probes)
        shortlist(index, probes[:filled], ranges[query], counts, words, lists[query])


@kernel
def _score(
    peptides: Peptides,
    peaks: Peaks,
    precursors: Floats,
    ranges: Ints,
    moving: bool,
    lists: Ints,
    scores: Floats,
    background: Floats,
) -> None:
    letters, offsets, masses = peptides.letters, peptides.offsets, peptides.mass
    cells, ladder = np.zeros(CELLS, np.uint16), np.zeros(POSITIONS)
    gains, hits = np.zeros((POSITIONS, 4)), np.zeros((POSITIONS, 4), np.int64)
    for query in range(len(lists)):
        own, summing = peaks.rows[peaks.offsets[query] : peaks.offsets[query + 1]], peaks.low_resolution[query]
        mass, spread, tolerance = precursors[query, 0], precursors[query, 1], precursors[query, 2]
        mark_cells(own, 2 * spread, cells, True)
        total, listed = 0.0, 0
        for at in range(lists.shape[1]):
            peptide = lists[query, at]
            if peptide < 0:
                continue
            length, shift = offsets[peptide + 1] - offsets[peptide], mass - masses[peptide]
            moved = shift if moving and abs(shift) > tolerance else 0.0
            fill_b_ions(letters[offsets[peptide] : offsets[peptide + 1]], peptides.residue_mass, ladder)
            match_ions(ladder[:length], 0.0, masses[peptide], moved, spread, own, summing, cells, gains, hits)
            scores[query, at] = best_reading(gains, length, peaks.bond_cost[query], moved != 0)[0]
            total, listed = total + scores[query, at], listed + 1
            for row in range(1, ranges.shape[1]):
                scores[query, at] += _FAVOUR if ranges[query, row, 0] <= peptide < ranges[query, row, 1] else 0.0
        background[query] = total / max(listed, 1)
        mark_cells(own, 2 * spread, cells, False)
