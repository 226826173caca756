"""Peptides that carry the experiment's common modifications several times, which no single shift describes.

A modification is taken to be on every residue of its kind in the peptide, or on none. Each combination then has one
mass, so its peptides are found by their mass and need no index.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mzwatch.analyses.search.database.digest import Peptides
from mzwatch.analyses.search.plan import Plan
from mzwatch.analyses.search.scoring.candidates import NUMBERS, Queries, in_batches, precursors
from mzwatch.analyses.search.scoring.ions import CELLS, UNMOVED, best_reading, describe, mark_cells, match_ions
from mzwatch.analyses.search.settings import LONGEST_PEPTIDE
from mzwatch.analyses.search.shifts.explain import NONE, Explanation, Placed
from mzwatch.analyses.search.shifts.priors import shift_width
from mzwatch.analyses.search.spectra.loading import Spectra
from mzwatch.analyses.search.spectra.peaks import Calibration, Peaks, weigh_peaks
from mzwatch.arrays import Array, Floats, Ints
from mzwatch.chem.masses import ISOTOPE_STEP
from mzwatch.compute import kernel

SEVERAL = "several"
_MOST_KINDS, _MOST_SITES = 3, 6
_LEAST_PEPTIDES, _LEAST_SHARE = 10, 0.1
_STEP_SHARES = (0.5, 0.08)
"""Of matches with no isotope error, and with one."""


class Common(NamedTuple):
    name: str
    residue: str
    mass: float
    unimod: int
    share: float
    """Of the peptides with this residue that are seen with the modification or with no shift."""


class Combination(NamedTuple):
    parts: tuple[tuple[Common, int], ...]
    steps: int

    @property
    def mass(self) -> float:
        return sum(common.mass * count for common, count in self.parts) + self.steps * ISOTOPE_STEP

    @property
    def share(self) -> float:
        return _STEP_SHARES[self.steps] * math.prod(common.share**count for common, count in self.parts)

    def explain(self, sequence: str) -> Explanation:
        names = [f"{count} x {common.name}" if count > 1 else common.name for common, count in self.parts]
        name = " + ".join(names + [f"isotope error {self.steps:+d}"] * bool(self.steps))
        on = {common.residue: common for common, _ in self.parts}
        placed = tuple(Placed(at, on[one].mass, on[one].unimod) for at, one in enumerate(sequence) if one in on)
        return Explanation(0, name, SEVERAL, placed[0].site, self.steps, self.mass, placed)


def combinations(sure: pd.DataFrame, peptides: Peptides, plan: Plan) -> list[Combination]:
    """From sure matches with their explanations, targets and decoys alike."""
    plain = [peptides.sequence(peptide) for peptide in sure.peptide[sure.kind == NONE].unique()]
    named = sure[sure.kind.isin(["listed", "unimod"]) & (sure.site >= 0) & (sure.isotope_steps == 0)]
    residue = peptides.letters[peptides.offsets[named.peptide] + named.site.to_numpy()]
    seen = named.assign(residue=residue).groupby(["explanation", "residue"])
    common: dict[str, Common] = {}
    for (name, code), count in seen.peptide.nunique().sort_values(ascending=False, kind="stable").items():
        letter = chr(code)
        if count >= _LEAST_PEPTIDES and letter not in (*common, *"IJL") and len(common) < _MOST_KINDS:
            share = count / (count + sum(letter in sequence for sequence in plain))
            placed = seen.get_group((name, code)).placed.iloc[0][0]
            if share >= _LEAST_SHARE:
                common[letter] = Common(name, letter, placed.mass, placed.unimod, share)
    found = [
        Combination(tuple((one, count) for one, count in zip(common.values(), counts, strict=True) if count), steps)
        for counts in itertools.product(range(_MOST_SITES + 1), repeat=len(common))
        for steps in range(len(_STEP_SHARES))
        if 2 <= sum(counts) <= _MOST_SITES
    ]
    return [one for one in found if plan.min_shift_da <= one.mass <= plan.max_shift_da]


class _Recipes(NamedTuple):
    """One row for each combination."""

    residue_mass: Floats
    counts: Ints
    """Pairs of ASCII code and count; a code of 0 asks for nothing."""
    added: Floats
    cost: Floats


def find_several(
    peptides: Peptides,
    spectra: Spectra,
    queries: Queries,
    tried: Sequence[Combination],
    calibration: Calibration,
    plan: Plan,
) -> pd.DataFrame:
    """At most one row for each query, as `find_candidates` gives them, with its place in `tried` as `combination`."""
    mass, spread, tolerance = precursors(spectra, queries, calibration, plan)
    width, shifts = np.minimum(shift_width(spread), tolerance), np.array([one.mass for one in tried])
    recipes = _recipes(tried, peptides)
    found, numbers = np.full((len(mass), 2), -1), np.zeros((len(mass), len(NUMBERS)))

    def search(rows: Ints) -> None:
        peaks = weigh_peaks(
            spectra, queries.spectrum[rows], queries.charge[rows], plan.max_peaks, plan.fragment_tolerance, calibration
        )
        ranges = peptides.mass.searchsorted((mass[rows, None] - shifts)[:, :, None] + width[rows, None, None] * [-1, 1])
        own_found, own_numbers = found[rows], numbers[rows]
        _score_batch(peptides.letters, peptides.offsets, peptides.mass, recipes, peaks, ranges, own_found, own_numbers)
        found[rows], numbers[rows] = own_found, own_numbers

    in_batches(search, mass)
    peptide, combination = found.T
    heads = {"spectrum": queries.spectrum, "charge": queries.charge, "peptide": peptide, "combination": combination}
    rows = pd.DataFrame(heads | dict(zip(NUMBERS, numbers.T, strict=True))).assign(
        site=UNMOVED,
        sites=0,
        near_sites=0,
        shift=mass - peptides.mass[peptide],
        shift_spread=spread,
        expected_share=np.array([one.share for one in tried])[combination],
        background=np.nan,
    )
    return rows[rows.matched_ions >= plan.min_shared_peaks]


def _recipes(tried: Sequence[Combination], peptides: Peptides) -> _Recipes:
    masses, counts = np.tile(peptides.residue_mass, (len(tried), 1)), np.zeros((len(tried), _MOST_KINDS, 2), np.int64)
    for row, combination in enumerate(tried):
        for part, (common, count) in enumerate(combination.parts):
            masses[row, ord(common.residue)] += common.mass
            counts[row, part] = ord(common.residue), count
    added = np.array([one.mass - one.steps * ISOTOPE_STEP for one in tried])
    return _Recipes(masses, counts, added, -np.log([one.share for one in tried]))


@kernel
def _holds(letters: Array, start: int, stop: int, counts: Ints) -> bool:
    for part in range(len(counts)):
        held = 0
        for at in range(np.uint64(start), np.uint64(stop)):
            held += letters[at] == counts[part, 0]
        if held != counts[part, 1]:
            return False
    return True


@kernel
def _score_batch(
    letters: Array,
    offsets: Ints,
    masses: Floats,
    recipes: _Recipes,
    peaks: Peaks,
    ranges: Ints,
    found: Ints,
    numbers: Floats,
) -> None:
    cells = np.zeros(CELLS, np.uint16)
    gains, hits = np.zeros((LONGEST_PEPTIDE, 4)), np.zeros((LONGEST_PEPTIDE, 4), np.int64)
    for query in range(len(found)):
        own, best = peaks.rows[peaks.offsets[query] : peaks.offsets[query + 1]], -np.inf
        mark_cells(own, 0.0, cells, True)
        for recipe in range(len(recipes.added)):
            table, counts = recipes.residue_mass[recipe], recipes.counts[recipe]
            for peptide in range(ranges[query, recipe, 0], ranges[query, recipe, 1]):
                if not _holds(letters, offsets[peptide], offsets[peptide + 1], counts):
                    continue
                sequence, mass = (
                    letters[offsets[peptide] : offsets[peptide + 1]],
                    masses[peptide] + recipes.added[recipe],
                )
                match_ions(sequence, table, mass, 0.0, 0.0, own, cells, gains, hits)
                score = best_reading(gains, len(sequence), False)[0]
                if score - recipes.cost[recipe] > best:
                    best, found[query, 0], found[query, 1] = score - recipes.cost[recipe], peptide, recipe
                    details = numbers[query, 3:]
                    numbers[query, 0] = score - describe(sequence, table, mass, UNMOVED, own, gains, hits, details)
        mark_cells(own, 0.0, cells, False)
