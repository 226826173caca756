"""The score of one peptide for one spectrum: summed log-odds of its matched ions, with the shift on its best residue.

Bond i joins the first i residues to the rest. With the shift on residue s, from 0, the b ion of bond i moves when
i > s, and otherwise its y ion does.
"""

import numpy as np

from mzwatch.analyses.search.database.digest import N_TERM
from mzwatch.analyses.search.spectra.peaks import C_WEIGHT, MZ, N_WEIGHT, SHARE, SOURCE, SPREAD, WIDTH
from mzwatch.arrays import Array, Floats, Ints
from mzwatch.chem.masses import PROTON
from mzwatch.compute import kernel

B, Y, MOVED_B, MOVED_Y = range(4)
UNMOVED = -1
"""In place of a residue: the reading in which no ion carries the shift."""

CELLS_PER_DA = 8
CELLS = 2**16
SITE_COST = 2.0
"""What a shifted reading pays for having had more tries."""
TIE = 2.0
"""Sites this close to the best differ by less than one weak peak."""
NEAR = 7.0
"""Sites this close differ by about one good peak, which may be chance."""

DETAILS = (
    "matched_ions",
    "intensity_share",
    "longest_b_run",
    "longest_y_run",
    "bond_share",
    "error_ppm",
    "relative_error",
    "moved_ions",
    "modified_ions",
)


@kernel
def mark_cells(peaks: Floats, slack: float, cells: Array, on: bool) -> None:
    """Note in each cell of the m/z axis the first peak, from 1, that an ion in it could match; or wipe those notes."""
    for peak in range(len(peaks) - 1, -1, -1):
        reach = peaks[peak, WIDTH] + slack
        low, high = int((peaks[peak, MZ] - reach) * CELLS_PER_DA), int((peaks[peak, MZ] + reach) * CELLS_PER_DA)
        for cell in range(max(low, 0), min(high + 1, CELLS)):
            cells[cell] = peak + 1 if on else 0


@kernel
def fill_b_ions(letters: Array, residue_mass: Floats, b_ions: Floats) -> None:
    """The m/z of each bond's b ion, with fixed modifications."""
    b = PROTON + residue_mass[N_TERM]
    for bond in range(1, len(letters)):
        b += residue_mass[letters[np.uint64(bond - 1)]]
        b_ions[bond] = b


@kernel
def match_ions(
    b_ions: Floats,
    ahead: float,
    mass: float,
    shift: float,
    shift_spread: float,
    peaks: Floats,
    summing: bool,
    cells: Array,
    gains: Floats,
    hits: Ints,
) -> None:
    """For each bond and kind of ion, the best reading of a peak (or -1) and what it adds.

    `b_ions` is as long as the peptide, and `ahead` is added to each. With a shift of 0, no moved ion is tried. A moved
    ion also bears the precursor's error, `shift_spread`, so its tolerance is wider by twice that. With `summing`, all
    readings of an ion count, such as its charges and losses, and not only the best.
    """
    for bond in range(1, len(b_ions)):
        b = b_ions[bond] + ahead
        for kind in range(4):
            total, gain, hit = 0.0, 0.0, -1
            ion = (mass + 2 * PROTON - b if kind & 1 else b) + (shift if kind >= MOVED_B else 0.0)
            if (kind < MOVED_B or shift != 0) and 0 < ion < CELLS / CELLS_PER_DA:
                first = cells[np.uint64(ion * CELLS_PER_DA)]
                extra = shift_spread if kind >= MOVED_B else 0.0
                for peak in range(first - 1, len(peaks) if first else -1):
                    error, weight = peaks[peak, MZ] - ion, peaks[peak, C_WEIGHT if kind & 1 else N_WEIGHT]
                    if error > 2 * (peaks[peak, WIDTH] + extra):
                        break
                    if weight > 0 and abs(error) <= peaks[peak, WIDTH] + 2 * extra:
                        odds = worth(weight, error**2 / (peaks[peak, SPREAD] ** 2 + extra**2))
                        total += odds
                        if odds > gain and peaks[peak, SOURCE] >= 0:
                            gain, hit = odds, peak
            gains[bond, kind], hits[bond, kind] = total if summing else gain, hit


@kernel
def worth(weight: float, squared_error: float) -> float:
    """A reading's log-odds at an error, given in variances. The loss has a bound, since errors have long tails."""
    return weight - min(weight, 5.0) * squared_error / (squared_error + 10)


@kernel
def best_reading(gains: Floats, length: int, bond_cost: float, shifted: bool) -> tuple[float, int]:
    """The score, and the residue that carries the shift or UNMOVED."""
    unmoved = on_first = -bond_cost * (length - 1)
    step, best, site = 0.0, 0.0, 0
    for bond in range(1, length):
        unmoved += gains[bond, B] + gains[bond, Y]
        on_first += gains[bond, MOVED_B] + gains[bond, Y]
        step += gains[bond, B] + gains[bond, MOVED_Y] - gains[bond, MOVED_B] - gains[bond, Y]
        if step > best:
            best, site = step, bond
    best += on_first - SITE_COST
    return (best, site) if shifted and best > unmoved else (unmoved, UNMOVED)


@kernel
def sites_within(gains: Floats, length: int, margin: float) -> int:
    """As bits, the residues on which the shift scores within `margin` of the best one.

    None where the unmoved ions are clearly the better reading, as for a group that falls off.
    """
    scores = np.zeros(length)
    for bond in range(1, length):
        scores[0] += gains[bond, MOVED_B] - gains[bond, B]
    best, bits = scores[0], 0
    for at in range(1, length):
        scores[at] = scores[at - 1] + gains[at, B] + gains[at, MOVED_Y] - gains[at, MOVED_B] - gains[at, Y]
        best = max(best, scores[at])
    for at in range(length):
        if best >= -TIE and scores[at] >= best - margin:
            bits |= 1 << at
    return bits


@kernel
def describe(
    b_ions: Floats,
    mass: float,
    site: int,
    modified: tuple[int, int],
    peaks: Floats,
    gains: Floats,
    hits: Ints,
    details: Floats,
) -> float:
    """Fill in DETAILS for one reading. Gives the part of its score that came from matching a peak twice.

    `modified` has the positions of the first and the last variable modification, from 1.
    """
    matched = moved = carrying = bonds = longest_b = longest_y = b_run = y_run = 0
    share = error_ppm = squares = repeated = 0.0
    used = np.empty(2 * len(b_ions))
    for bond in range(1, len(b_ions)):
        b = b_ions[bond]
        b_kind, y_kind = MOVED_B if UNMOVED < site < bond else B, MOVED_Y if site >= bond else Y
        b_run = b_run + 1 if hits[bond, b_kind] >= 0 else 0
        y_run = y_run + 1 if hits[bond, y_kind] >= 0 else 0
        longest_b, longest_y = max(longest_b, b_run), max(longest_y, y_run)
        bonds += b_run + y_run > 0
        for side in range(2):
            kind = b_kind if side else y_kind
            peak = hits[bond, kind]
            if peak < 0:
                continue
            twice = False
            for earlier in range(matched):
                twice |= used[earlier] == peaks[peak, SOURCE]
            if twice:
                repeated += gains[bond, kind]
                continue
            used[matched] = peaks[peak, SOURCE]
            matched += 1
            carrying += kind >= MOVED_B or (bond >= modified[0] if side else bond < modified[1])
            share += peaks[peak, SHARE]
            if kind >= MOVED_B:
                moved += 1
            else:
                error = peaks[peak, MZ] - (b if side else mass + 2 * PROTON - b)
                error_ppm += 1e6 * error / peaks[peak, MZ]
                squares += (error / peaks[peak, SPREAD]) ** 2
    unmoved = max(matched - moved, 1)
    details[0], details[1], details[2], details[3] = matched, min(share, 1.0), longest_b, longest_y
    details[4], details[5], details[6] = bonds / (len(b_ions) - 1), error_ppm / unmoved, (squares / unmoved) ** 0.5
    details[7], details[8] = moved, carrying
    return repeated
