"""A p-value for a low-resolution match: how often a random peptide of that mass would score as well on that spectrum.

A peptide is a walk over nominal masses, in steps of residues, and its score is the sum of what it meets. So dynamic
programming gives K(t), the logarithm of the mean of exp(t x score) over all peptides, as MS-GF's generating function
does. Chernoff's bound then gives -ln p = the greatest of t x score - K(t).
"""

import math

import numpy as np

from mzwatch.analyses.search.database.digest import N_TERM
from mzwatch.analyses.search.scoring.ions import worth
from mzwatch.analyses.search.spectra.peaks import C_WEIGHT, MZ, N_WEIGHT, SPREAD, WIDTH, Peaks
from mzwatch.arrays import Floats, Ints
from mzwatch.chem.masses import PROTON, WATER
from mzwatch.chem.residues import RESIDUE_SHARES
from mzwatch.compute import kernel

_TILTS = 4
"""t is 1/4, 2/4, 3/4 and 1."""
_DA_PER_NOMINAL = 1.0005
_SCATTER_DA = 0.06
"""Of real fragments around that line."""
_HEAVIEST = 8000
_CODES, _SHARES = np.array([ord(letter) for letter in RESIDUE_SHARES]), np.array(list(RESIDUE_SHARES.values()))


def surprise(peaks: Peaks, query: Ints, mass: Floats, score: Floats, residue_mass: Floats) -> Floats:
    """-ln p for each score, of a peptide of this mass on this query's spectrum."""
    walks, walk = np.unique(np.column_stack([query, mass.round()]), axis=0, return_inverse=True)
    exact = np.zeros(len(walks))
    exact[walk.ravel()] = mass
    steps = (residue_mass[_CODES] / _DA_PER_NOMINAL).round().astype(np.int64).clip(min=1)
    cumulants = np.zeros((len(walks), _TILTS))
    _cumulants(peaks, walks[:, 0].astype(np.int64), exact, float(residue_mass[N_TERM]), steps, _SHARES, cumulants)
    tilts = np.arange(1, _TILTS + 1) / _TILTS
    bound: Floats = (tilts * score[:, None] - cumulants[walk.ravel()]).max(axis=1, initial=0)
    return bound


@kernel
def _cumulants(
    peaks: Peaks, query: Ints, mass: Floats, n_term: float, steps: Ints, shares: Floats, out: Floats
) -> None:
    gain, sums = np.zeros(_HEAVIEST + 1), np.zeros((_HEAVIEST + 1, _TILTS))
    reached = np.zeros(_HEAVIEST + 1)
    reached[0] = 1.0
    for nominal in range(1, _HEAVIEST + 1):
        for residue in range(len(steps)):
            reached[nominal] += (
                shares[residue] * reached[nominal - steps[residue]] if steps[residue] <= nominal else 0.0
            )
    for row in range(len(query)):
        residues = mass[row] - WATER - n_term
        last = min(max(round(residues / _DA_PER_NOMINAL), 1), _HEAVIEST)
        unit, rows = residues / last, peaks.rows[peaks.offsets[query[row]] : peaks.offsets[query[row] + 1]]
        for nominal in range(last + 1):
            gain[nominal] = 0.0
        for peak in range(len(rows)):
            for side in range(2):
                weight, reach = rows[peak, C_WEIGHT if side else N_WEIGHT], rows[peak, WIDTH]
                prefix = (mass[row] + 2 * PROTON - rows[peak, MZ] if side else rows[peak, MZ]) - PROTON - n_term
                for nominal in range(
                    max(math.ceil((prefix - reach) / unit), 1), min(int((prefix + reach) / unit) + 1, last)
                ):
                    gain[nominal] += worth(
                        weight, ((nominal * unit - prefix) ** 2 + _SCATTER_DA**2) / rows[peak, SPREAD] ** 2
                    )
        for tilt in range(_TILTS):
            sums[0, tilt] = 1.0
        missed = math.exp(-peaks.bond_cost[query[row]] / _TILTS)
        for nominal in range(1, last + 1):
            first = second = third = fourth = 0.0
            for residue in range(len(steps)):
                if steps[residue] <= nominal:
                    before, share = np.uint64(nominal - steps[residue]), shares[residue]
                    first, second = first + share * sums[before, 0], second + share * sums[before, 1]
                    third, fourth = third + share * sums[before, 2], fourth + share * sums[before, 3]
            factor = 1.0 if nominal == last else missed * math.exp(gain[nominal] / _TILTS) if gain[nominal] else missed
            sums[nominal, 0], sums[nominal, 1] = first * factor, second * factor**2
            sums[nominal, 2], sums[nominal, 3] = third * factor**3, fourth * factor**4
        for tilt in range(_TILTS):
            out[row, tilt] = math.log(sums[last, tilt] / reached[last]) if reached[last] else np.inf
