"""Decoy losses: formulas a few atoms away from a real loss.

Two ions of a real sample differ by a small formula far more often than by an arbitrary mass, and the matrix loses
such formulas itself. Decoys of arbitrary mass would miss both kinds of false pair.
"""

import itertools
from collections.abc import Sequence
from functools import cache

from mzwatch.analyses.adducts.losses.definitions import BUILT_IN, Atoms, Loss, mass_of
from mzwatch.chem.masses import ISOTOPE_STEP, WATER

_AMMONIA = mass_of((0, 3, 1, 0))
_APART_DA = 0.03


@cache
def _changes() -> list[Atoms]:
    """Changes of C, H, N and O that keep a molecule's electrons paired, the least first."""
    steps = itertools.product(range(-4, 9), range(-2, 3), range(-3, 4), range(-2, 3))
    costs = {
        (carbon, 2 * carbon + nitrogen - 2 * rings, nitrogen, oxygen): (
            abs(carbon) + 1.5 * abs(nitrogen) + abs(oxygen) + abs(rings)
        )
        for carbon, nitrogen, oxygen, rings in steps
    }
    return sorted(costs, key=lambda change: costs[change] + abs(mass_of(change)) / 20)


def decoy_masses(loss: Loss, searched: Sequence[Loss], count: int) -> list[float]:
    """`count` masses, none near a real loss, its isotope peaks, or the loss with water or ammonia."""
    taken = [other.mass + step * ISOTOPE_STEP for other in (*searched, *BUILT_IN) for step in range(-2, 3)]
    taken += [loss.mass + sign * small for small in (WATER, _AMMONIA) for sign in (-1, 1)]
    masses: list[float] = []
    for change in _changes():
        mass = loss.mass + mass_of(change)
        if loss.atoms:
            carbon, hydrogen, nitrogen, oxygen = (have + more for have, more in zip(loss.atoms, change, strict=True))
            if min(carbon, hydrogen, nitrogen, oxygen) < 0 or hydrogen > 2 * carbon + nitrogen + 2:
                continue
        if abs(mass) > 10 and abs(mass - loss.mass) > 3 and all(abs(mass - other) > _APART_DA for other in taken):
            masses.append(mass)
            taken.append(mass)
            if len(masses) == count:
                break
    return masses
