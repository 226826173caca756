"""The search proper: each spectrum's few best peptides, scored in full."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from mzwatch.analyses.search.database.index import BLOCK, Index
from mzwatch.analyses.search.database.loading import Database
from mzwatch.analyses.search.plan import Plan
from mzwatch.analyses.search.scoring.ions import (
    CELLS,
    DETAILS,
    NEAR,
    TIE,
    best_reading,
    describe,
    mark_cells,
    match_ions,
    sites_within,
)
from mzwatch.analyses.search.scoring.shortlist import MOST_PROBES, make_probes, shortlist
from mzwatch.analyses.search.settings import LONGEST_PEPTIDE
from mzwatch.analyses.search.spectra.loading import Spectra
from mzwatch.analyses.search.spectra.peaks import Calibration, Peaks, weigh_peaks
from mzwatch.analysis import Progress, no_progress
from mzwatch.arrays import Array, Floats, Ints
from mzwatch.chem.masses import ISOTOPE_STEP
from mzwatch.compute import in_threads, kernel, thread_count

SHORTLIST = 100
FINALISTS = 6
_BATCH = 64
_FAVOURED_SHIFTS = np.array([0, ISOTOPE_STEP, 2 * ISOTOPE_STEP, 15.994915])
"""So common that their peptides get a head start for both lists."""
_FAVOUR = 6.0
_ISOTOPE_COST = 3.0
NUMBERS = ("ion_score", "background", "moved_mass", *DETAILS)


class Queries(NamedTuple):
    """Spectra with the charge to assume for each, and the window of mass shifts to allow."""

    spectrum: Ints
    charge: Ints
    min_shift_da: float
    max_shift_da: float


class _Batch(NamedTuple):
    mass: Floats
    spread: Floats
    tolerance: Floats
    ranges: Ints
    """For each query, as `shortlist` takes them."""
    moving: bool
    partners: bool


def find_candidates(
    database: Database,
    spectra: Spectra,
    queries: Queries,
    calibration: Calibration,
    plan: Plan,
    progress: Progress = no_progress,
) -> pd.DataFrame:
    """Up to FINALISTS rows for each query: spectrum, charge, peptide, sites, shift (calibrated) and the scores."""
    peptides, observed = database.peptides, spectra.mass(queries.spectrum, queries.charge)
    mass, spread, tolerance = precursors(spectra, queries, calibration, plan)
    favoured = (mass[:, None] - _FAVOURED_SHIFTS)[:, :, None] + tolerance[:, None, None] * [-1, 1]
    window = mass_window(observed, tolerance, queries.min_shift_da, queries.max_shift_da)
    ranges = peptides.mass.searchsorted(np.concatenate([window[:, None], favoured], axis=1))
    found = np.full((len(mass), FINALISTS, 4), -1)
    numbers = np.zeros((len(mass), FINALISTS, len(NUMBERS)))
    partners = plan.locate_shifts and queries.min_shift_da < queries.max_shift_da

    def search(rows: Ints) -> None:
        peaks = weigh_peaks(
            spectra, queries.spectrum[rows], queries.charge[rows], plan.max_peaks, plan.fragment_tolerance, calibration
        )
        batch = _Batch(mass[rows], spread[rows], tolerance[rows], ranges[rows], plan.locate_shifts, partners)
        sequences = (peptides.letters, peptides.offsets, peptides.mass, peptides.residue_mass)
        counts, own_found, own_numbers = np.zeros(BLOCK, np.uint16), found[rows], numbers[rows]
        lists = np.zeros((len(rows), SHORTLIST), np.int64)
        probes = np.zeros((MOST_PROBES, 5), np.int64)
        _shortlist_batch(database.index, peaks, batch, probes, counts, counts.view(np.uint64), lists)
        _score_batch(*sequences, peaks, batch, lists, own_found, own_numbers)
        found[rows], numbers[rows] = own_found, own_numbers

    in_batches(search, mass, progress)
    enough = numbers[:, :, NUMBERS.index("matched_ions")] >= plan.min_shared_peaks
    query, peptide, site, sites, near_sites = np.nonzero(enough)[0], *found[enough].T
    heads = {"spectrum": queries.spectrum[query], "charge": queries.charge[query], "peptide": peptide}
    heads |= {"site": site, "sites": sites, "near_sites": near_sites}
    masses = {"shift": mass[query] - peptides.mass[peptide], "shift_spread": spread[query]}
    return pd.DataFrame(heads | masses | dict(zip(NUMBERS, numbers[enough].T, strict=True)))


def precursors(
    spectra: Spectra, queries: Queries, calibration: Calibration, plan: Plan
) -> tuple[Floats, Floats, Floats]:
    """Each query's calibrated mass, its standard deviation and its tolerance, all in Da."""
    run = spectra.run[queries.spectrum]
    mass = spectra.mass(queries.spectrum, queries.charge) * (1 - 1e-6 * calibration.precursor_offset_ppm[run])
    return mass, mass * 1e-6 * calibration.precursor_spread_ppm[run], plan.precursor_tolerance.width_da(mass)


def in_batches(search: Callable[[Ints], None], mass: Floats, progress: Progress = no_progress) -> None:
    """Threads take neighbours in mass, which use the same blocks of the index and so keep them in the cache."""
    by_mass = np.argsort(mass, kind="stable")
    batches = [by_mass[at : at + _BATCH] for at in range(0, len(mass), _BATCH)]
    for at in range(0, len(batches), 16 * thread_count()):
        progress(at / len(batches), "searching")
        in_threads(search, batches[at : at + 16 * thread_count()])


def mass_window(observed: Floats, tolerance: Floats, min_shift_da: float, max_shift_da: float) -> Floats:
    """The lightest and heaviest peptide for each precursor. A window that holds 0 holds the tolerance around it too."""
    slack = tolerance if min_shift_da <= 0 <= max_shift_da else np.full(len(observed), -np.inf)
    return np.column_stack([observed - np.maximum(max_shift_da, slack), observed - np.minimum(min_shift_da, -slack)])


@kernel
def _shortlist_batch(
    index: Index, peaks: Peaks, batch: _Batch, probes: Ints, counts: Array, words: Array, lists: Ints
) -> None:
    for query in range(len(lists)):
        own = peaks.rows[peaks.offsets[query] : peaks.offsets[query + 1]]
        filled = make_probes(own, batch.mass[query], batch.spread[query], batch.partners, probes)
        shortlist(index, probes[:filled], batch.ranges[query], counts, words, lists[query])


@kernel
def _score_batch(
    letters: Array,
    offsets: Ints,
    masses: Floats,
    residue_mass: Floats,
    peaks: Peaks,
    batch: _Batch,
    lists: Ints,
    found: Ints,
    numbers: Floats,
) -> None:
    """Score each shortlist, then read the finalists closely: their shift may hold one or two isotope steps."""
    cells, scores = np.zeros(CELLS, np.uint16), np.zeros(lists.shape[1])
    gains, hits = np.zeros((LONGEST_PEPTIDE, 4)), np.zeros((LONGEST_PEPTIDE, 4), np.int64)
    for query in range(len(lists)):
        own = peaks.rows[peaks.offsets[query] : peaks.offsets[query + 1]]
        spread, tolerance, ranges = batch.spread[query], batch.tolerance[query], batch.ranges[query]
        mark_cells(own, 2 * spread, cells, True)
        total, listed = 0.0, 0
        for at in range(len(scores)):
            scores[at] = -np.inf
            if lists[query, at]:
                peptide = lists[query, at] & 0xFFFF_FFFF
                sequence, shift = letters[offsets[peptide] : offsets[peptide + 1]], batch.mass[query] - masses[peptide]
                moved = shift if batch.moving and abs(shift) > tolerance else 0.0
                match_ions(sequence, residue_mass, masses[peptide], moved, spread, own, cells, gains, hits)
                scores[at] = best_reading(gains, len(sequence), moved != 0)[0]
                total, listed = total + scores[at], listed + 1
                for row in range(1, len(ranges)):
                    scores[at] += _FAVOUR if ranges[row, 0] <= peptide < ranges[row, 1] else 0.0
        for place in range(min(found.shape[1], listed)):
            leader = 0
            for at in range(len(scores)):
                leader = at if scores[at] > scores[leader] else leader
            scores[leader] = -np.inf
            peptide, row = lists[query, leader] & 0xFFFF_FFFF, numbers[query, place]
            sequence, shift = letters[offsets[peptide] : offsets[peptide + 1]], batch.mass[query] - masses[peptide]
            row[0], row[1] = -np.inf, total / listed
            for steps in range(3):
                moved = shift - steps * ISOTOPE_STEP if batch.moving and abs(shift) > tolerance else 0.0
                if steps and abs(moved) <= tolerance:
                    break
                match_ions(sequence, residue_mass, masses[peptide], moved, spread, own, cells, gains, hits)
                score, site = best_reading(gains, len(sequence), moved != 0)
                score -= _ISOTOPE_COST if steps else 0.0
                if score > row[0]:
                    row[0] = score - describe(sequence, residue_mass, masses[peptide], site, own, gains, hits, row[3:])
                    row[2] = moved
                    found[query, place, 0], found[query, place, 1] = peptide, site
                    found[query, place, 2] = sites_within(gains, len(sequence), TIE) if moved else 0
                    found[query, place, 3] = sites_within(gains, len(sequence), NEAR) if moved else 0
        mark_cells(own, 2 * spread, cells, False)
