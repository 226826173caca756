"""From peptides to the fewest groups of proteins that explain them, with q-values."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mzwatch.arrays import Bools, Floats


@dataclass
class Group:
    proteins: list[int]
    """Those that the peptides cannot tell apart."""
    decoy: bool
    peptides: list[int]
    """The rows that count for this group and for no other, best first."""


def group_proteins(proteins: Sequence[Sequence[int]], decoy: Bools, accepted: Bools) -> list[Group]:
    """Each row is a peptide, best first, with its proteins. Gives groups in the order of their best peptides.

    Accepted peptides are grouped first, so that a chance match never splits or merges their groups. Targets and decoys
    are treated alike.
    """
    groups: list[Group] = []
    for side in (False, True):
        found = list(_cover(proteins, np.flatnonzero((decoy == side) & accepted).tolist(), side))
        home = {protein: group for group in found for protein in group.proteins}
        homeless = []
        for row in np.flatnonzero((decoy == side) & ~accepted).tolist():
            if group := next((home[protein] for protein in proteins[row] if protein in home), None):
                group.peptides.append(row)
            else:
                homeless.append(row)
        groups += [*found, *_cover(proteins, homeless, side)]
    return sorted(groups, key=lambda group: group.peptides[0])


def picked_q_values(groups: Sequence[Group], score: Floats, q_values: Callable[[Floats, Bools], Floats]) -> Floats:
    """A group competes with the decoys of its own proteins, and the loser gets a q-value of 1. Best groups go first."""
    taken: set[tuple[int, bool]] = set()
    wins = np.zeros(len(groups), bool)
    for at, group in enumerate(groups):
        if all((protein, not group.decoy) not in taken for protein in group.proteins):
            wins[at] = True
            taken.update((protein, group.decoy) for protein in group.proteins)
    q = np.ones(len(groups))
    q[wins] = q_values(score[wins], np.array([group.decoy for group in groups], bool)[wins])
    return q


def _cover(proteins: Sequence[Sequence[int]], rows: list[int], decoy: bool) -> Iterator[Group]:
    """Again and again, the proteins with the most peptides that are left take them."""
    held: dict[int, list[int]] = defaultdict(list)
    for row in rows:
        for protein in proteins[row]:
            held[protein].append(row)
    alike: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for protein, own in held.items():
        alike[tuple(own)].append(protein)
    queue = [(-len(own), -len(own), own) for own in alike]
    heapq.heapify(queue)
    left = set(rows)
    while queue:
        count, size, peptides = heapq.heappop(queue)
        free = [row for row in peptides if row in left]
        if len(free) == -count:
            left.difference_update(free)
            yield Group(sorted(alike[peptides]), decoy, free)
        elif free:
            heapq.heappush(queue, (-len(free), size, peptides))
