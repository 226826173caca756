"""Decoy losses: formulas a few atoms away from a real loss.

Two ions of a real sample differ by a small formula far more often than by an arbitrary mass, and the matrix loses
such formulas itself. Decoys of arbitrary mass would miss both kinds of false pair.
"""

import itertools
import operator
from collections.abc import Sequence
from functools import cache

from mzwatch.analyses.adducts.losses.definitions import BUILT_IN, Loss
from mzwatch.chem.elements import atom_mass
from mzwatch.chem.formulas import Formula
from mzwatch.chem.masses import ISOTOPE_STEP, WATER

_AMMONIA = Formula.parse("NH3").mass
_ELEMENTS = "CHNO"
_APART_DA = 0.03


@cache
def _changes() -> list[tuple[tuple[int, ...], float]]:
    """Changes of C, H, N and O that keep a molecule's electrons paired, with their masses, the least first."""
    steps = itertools.product(range(-4, 9), range(-2, 3), range(-3, 4), range(-2, 3))
    costs: dict[tuple[int, ...], float] = {
        (carbon, 2 * carbon + nitrogen - 2 * rings, nitrogen, oxygen): (
            abs(carbon) + 1.5 * abs(nitrogen) + abs(oxygen) + abs(rings)
        )
        for carbon, nitrogen, oxygen, rings in steps
    }
    weights = [atom_mass(element) for element in _ELEMENTS]
    masses = {change: sum(map(operator.mul, change, weights)) for change in costs}
    return sorted(masses.items(), key=lambda change: costs[change[0]] + abs(change[1]) / 20)


def decoy_masses(loss: Loss, searched: Sequence[Loss], count: int) -> list[float]:
    """`count` masses, none near a real loss, its isotope peaks, or the loss with water or ammonia."""
    taken = [other.mass + step * ISOTOPE_STEP for other in (*searched, *BUILT_IN) for step in range(-2, 3)]
    taken += [loss.mass + sign * small for small in (WATER, _AMMONIA) for sign in (-1, 1)]
    masses: list[float] = []
    atoms = [loss.formula.count(element) for element in _ELEMENTS] if loss.formula else None
    for change, added in _changes():
        mass = loss.mass + added
        if loss.formula and atoms:
            carbon, hydrogen, nitrogen, oxygen = (have + more for have, more in zip(atoms, change, strict=True))
            if (
                min(carbon, hydrogen, nitrogen, oxygen) < 0
                or hydrogen > 2 * carbon + nitrogen + loss.formula.count("P") + 2
            ):
                continue
        if abs(mass) > 10 and abs(mass - loss.mass) > 3 and all(abs(mass - other) > _APART_DA for other in taken):
            masses.append(mass)
            taken.append(mass)
            if len(masses) == count:
                break
    return masses
