"""What a mass shift is, and on which residue it lies.

Every explanation that fits the shift's mass and one of its tied positions is weighed by how rare it is and how far its
mass is off, and the likeliest is taken.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from mzwatch.analyses.search.database.digest import Peptides
from mzwatch.analyses.search.plan import Plan
from mzwatch.analyses.search.shifts.catalogue import (
    ANYWHERE,
    N_END,
    PROTEIN_C_END,
    PROTEIN_N_END,
    Catalogue,
    Modification,
    unimod,
)
from mzwatch.analyses.search.shifts.ends import end_changes
from mzwatch.chem.masses import ISOTOPE_STEP

NONE, UNKNOWN = "none", "unknown"
_ISOTOPE_RARITY = {1: 0.0, 2: 1.0, 3: 2.5, -1: 2.5}
_LOCATED_ISOTOPE_COST = 3.0
"""A wrong isotope moves no particular residue, so a clearly located shift speaks against it."""
_STEP_COST = 2.5
_UNLOCATED_COST, _UNLOCATED_LABILE_COST = 5.0, 1.0
"""Where no ion carries the shift, a group that is known to fall off is the likelier cause."""
_NEAR_COST, _FAR_END_COST = 2.4, 6.0
_END_RARITY = 1.0
_MOST_COST, _MOST_ISOTOPE_COST = 10.0, 7.5


class Placed(NamedTuple):
    site: int
    """From 0; -1 for none."""
    mass: float
    unimod: int = 0


class Explanation(NamedTuple):
    cost: float
    explanation: str
    kind: str
    """none, isotope, residues, listed, unimod, several or unknown."""
    site: int = -1
    isotope_steps: int = 0
    explained_mass: float = math.nan
    placed: tuple[Placed, ...] = ()
    """The parts of the shift, but for isotope steps."""
    end_residues: int = 0
    """Gained, or lost if negative, on `end_side`."""
    end_side: int = 0


@dataclass(frozen=True)
class _Shift:
    peptide: int
    sequence: str
    mass: float
    spread: float
    tolerance: float
    sites: dict[int, float]
    """The possible positions with their costs, likeliest first; none where no ion carries the shift."""
    located: bool
    steps: int
    """Isotope steps that the fragments do not share with the precursor."""

    def misfit(self, mass: float) -> float:
        """Like half the squared error in standard deviations, but with long tails."""
        error = self.mass - mass
        return 5 * math.log1p((error / self.spread) ** 2 / 9) if abs(error) <= self.tolerance else math.inf


def tied_sites(bits: int) -> list[int]:
    return [at for at in range(bits.bit_length()) if bits >> at & 1]


def explain_shifts(matches: pd.DataFrame, peptides: Peptides, listed: Catalogue, plan: Plan) -> list[Explanation]:
    shift, peptide = matches["shift"].to_numpy(), matches.peptide.to_numpy()
    tolerance = plan.precursor_tolerance.width_da(peptides.mass[peptide] + shift)
    changes = end_changes(peptides, peptide, shift, tolerance).tolist()
    known = unimod(plan.digestion.fixed)
    found = []
    for row, width, change in zip(matches.itertuples(), tolerance, changes, strict=True):
        if abs(row.shift) <= width:
            found.append(Explanation(0, NONE, NONE, explained_mass=0.0))
            continue
        costs = {at: 0.01 * abs(at - row.site) * (row.site >= 0) for at in tied_sites(row.near_sites)}
        costs |= {at: costs[at] + _NEAR_COST for at in tied_sites(row.near_sites & ~row.sites)}
        sites = dict(sorted(costs.items(), key=lambda site: site[1]))
        steps = round((row.shift - row.moved_mass) / ISOTOPE_STEP) if row.site >= 0 else 0
        sequence, spread = peptides.sequence(row.peptide), max(row.shift_spread, 0.001)
        one = _Shift(row.peptide, sequence, row.shift, spread, width, sites, row.site >= 0, steps)
        options = [*_modifications(one, listed, "listed", peptides)]
        if not any(option.cost <= _MOST_COST and not option.isotope_steps for option in options):
            options += _modifications(one, known, "unimod", peptides)
        options += [*_isotopes(one), *_ends(one, change, peptides)]
        placed = (Placed(row.site, row.moved_mass if row.site >= 0 else row.shift),)
        found.append(min([*options, Explanation(_MOST_COST, UNKNOWN, UNKNOWN, row.site, placed=placed)]))
    return found


def with_explanations(matches: pd.DataFrame, explanations: list[Explanation]) -> pd.DataFrame:
    columns = pd.DataFrame(explanations, columns=Explanation._fields, index=matches.index).drop(columns="cost")
    whole = dict.fromkeys(("site", "isotope_steps", "end_residues", "end_side"), int)
    return matches.assign(**columns.astype(whole | {"explained_mass": float, "explanation": str, "kind": str}))


def _isotopes(shift: _Shift) -> Iterator[Explanation]:
    steps = round(shift.mass / ISOTOPE_STEP)
    if steps in _ISOTOPE_RARITY:
        cost = _ISOTOPE_RARITY[steps] + shift.misfit(steps * ISOTOPE_STEP) + _LOCATED_ISOTOPE_COST * shift.located
        cost = cost if math.isinf(cost) else min(cost, _MOST_ISOTOPE_COST)
        yield Explanation(cost, f"isotope error {steps:+d}", "isotope", -1, steps, steps * ISOTOPE_STEP)


def _ends(shift: _Shift, changes: list[list[int]], peptides: Peptides) -> Iterator[Explanation]:
    last = len(shift.sequence) - 1
    for side, (number, start) in zip((-1, 1), changes, strict=True):
        end, reach = 0 if side < 0 else last, max(-number, 0)
        costs = [cost for at, cost in shift.sites.items() if abs(at - end) <= reach] if shift.sites else [_NEAR_COST]
        if abs(number) == 1:  # a last K or R can drop off and leave ions that look unshifted
            costs.append(_FAR_END_COST)
        if not number or not costs:
            continue
        if number > 0:
            residues = peptides.text[start : start + number].tobytes().decode()
        else:
            residues = shift.sequence[:reach] if side < 0 else shift.sequence[number:]
        mass = math.copysign(sum(peptides.residue_mass[code] for code in residues.encode()), number)
        name = f"{'gained' if number > 0 else 'lost'} {residues} at {'N' if side < 0 else 'C'}-term"
        cost = _END_RARITY + min(costs) + shift.misfit(mass)
        yield Explanation(cost, name, "residues", end, 0, mass, (Placed(end, mass),), number, side)


def _modifications(shift: _Shift, catalogue: Catalogue, kind: str, peptides: Peptides) -> Iterator[Explanation]:
    for steps in range(3):
        extra = _STEP_COST * abs(steps - shift.steps) + 0.5 * steps
        for entry in catalogue.near(shift.mass - steps * ISOTOPE_STEP, shift.tolerance):
            mass = entry.mass + steps * ISOTOPE_STEP
            cost = entry.rarity + extra + shift.misfit(mass)
            if not shift.sites:
                cost += _UNLOCATED_LABILE_COST if entry.labile else _UNLOCATED_COST
            if cost > _MOST_COST or abs(entry.mass) <= shift.tolerance:
                continue
            sites = shift.sites or dict.fromkeys(range(len(shift.sequence)), 0.0)
            site = next((at for at in sites if _fits(entry, at, shift, peptides)), None)
            if site is not None:
                name = f"{entry.name} + isotope error {steps:+d}" if steps else entry.name
                placed = Placed(site if shift.sites else -1, entry.mass, entry.unimod)
                yield Explanation(cost + sites[site], name, kind, placed.site, steps, mass, (placed,))


def _fits(entry: Modification, site: int, shift: _Shift, peptides: Peptides) -> bool:
    length = len(shift.sequence)
    if entry.residues and shift.sequence[site] not in entry.residues:
        return False
    if entry.position == ANYWHERE:
        return True
    if site != (0 if entry.position in (N_END, PROTEIN_N_END) else length - 1):
        return False
    if entry.position not in (PROTEIN_N_END, PROTEIN_C_END):
        return True
    beside = peptides.places_of(shift.peptide) + (-1 if entry.position == PROTEIN_N_END else length)
    return bool((peptides.residue_mass[peptides.text[beside]] == 0).any())
