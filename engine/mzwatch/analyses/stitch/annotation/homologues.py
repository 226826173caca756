"""A candidate's support from the other adducts of its molecule, and from its homologues."""

import numpy as np

from mzwatch.analyses.stitch.annotation.candidates import DECOY_SETS, Candidates, formula_key
from mzwatch.arrays import Floats, Ints
from mzwatch.chem.formulas import Formula

_SERIES = [sign * formula_key(Formula.parse(step)) for step in ("CH2", "H2", "O", "C2H4") for sign in (1, -1)]
_SET_KEY = formula_key(Formula.of({"decoy": 1}))


class Molecules:
    """The candidates' distinct molecules, and which are homologues of which.

    A wrong target is sometimes a molecule that is really there, though not at this peak, so a decoy may count its
    target's support in place of its own.
    """

    def __init__(self, found: Candidates) -> None:
        self._found = found
        own_key = found.molecule_key + found.decoy_set * _SET_KEY
        keys, first, molecule = np.unique(own_key, return_index=True, return_inverse=True)
        self._count = len(keys)
        self._homologues = [_positions(keys, keys + step) for step in _SERIES]
        self._own_and_target = np.array([molecule, _positions(keys, found.molecule_key[first])[molecule]])

    def support(self, log_odds: Floats) -> tuple[Floats, Floats]:
        """For each candidate, the summed probabilities of its molecule's other adducts, and of its homologues."""
        found, either, odds = self._found, self._own_and_target, np.exp(log_odds.clip(max=30))
        rivals = found.peak * (DECOY_SETS + 1) + found.decoy_set
        probability = np.where(found.mimics, 0, odds / (1 + np.bincount(rivals, odds)[rivals]))
        seen = np.zeros((self._count + 1, len(found.adducts)), np.float32)  # the last row stands for no molecule
        np.maximum.at(seen, (either[0], found.adduct), probability.astype(np.float32))
        best = seen.max(axis=1)
        series = np.append(np.sum([best[rows] for rows in self._homologues], axis=0), 0)
        adducts = seen.sum(axis=1)[either] - seen[either, found.adduct]
        return adducts.max(axis=0), series[either].max(axis=0)


def _positions(ascending: Ints, wanted: Ints) -> Ints:
    """-1 for what is not there."""
    at = np.searchsorted(ascending, wanted).clip(max=len(ascending) - 1)
    return np.where(ascending[at] == wanted, at, -1)
