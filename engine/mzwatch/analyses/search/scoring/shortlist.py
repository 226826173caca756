"""The peptides that share most with a spectrum, by the index's weighted count."""

import numpy as np

from mzwatch.analyses.search.database.index import BLOCK, Index, bin_of, count_block
from mzwatch.analyses.search.selecting import replace_least
from mzwatch.analyses.search.spectra.peaks import C_WEIGHT, MZ, N_WEIGHT, SPREAD, WIDTH
from mzwatch.arrays import Array, Floats, Ints
from mzwatch.chem.masses import PROTON
from mzwatch.compute import kernel

DIRECT_PEAKS = 60
PARTNER_PEAKS = 30
MOST_PROBES = DIRECT_PEAKS + PARTNER_PEAKS
_PARTNER_WEIGHT = 0.7
_UNITS = 4
"""Counts per unit of log-odds."""
_FAVOUR = 6 * _UNITS
_LANES, _TOP_BITS = np.uint64(0x0001_0001_0001_0001), np.uint64(0x8000_8000_8000_8000)
_STRETCH = 64
_LEVELS = 320


@kernel
def _level(peaks: Floats, peak: int) -> int:
    """From 0 for the most telling."""
    return max(_LEVELS - 1 - int(32 * max(peaks[peak, N_WEIGHT], peaks[peak, C_WEIGHT])), 0)


@kernel
def make_probes(peaks: Floats, mass: float, precursor_spread: float, partners: bool, probes: Ints) -> int:
    """Fill `probes` for `count_block` from the most telling peaks, and give their number.

    A fragment that carries the shift has an unshifted partner at mass + 2 protons - m/z, so the index finds it too.
    """
    counts = np.zeros(_LEVELS + 1, np.int64)
    for peak in range(len(peaks)):
        counts[_level(peaks, peak) + 1] += 1
    for level in range(_LEVELS):
        counts[level + 1] += counts[level]
    filled = 0
    for peak in range(len(peaks)):
        mz, width = peaks[peak, MZ], min(peaks[peak, WIDTH], 2.5 * peaks[peak, SPREAD])
        level, weight = _level(peaks, peak), max(peaks[peak, N_WEIGHT], peaks[peak, C_WEIGHT])
        counts[level] += 1
        if counts[level] <= DIRECT_PEAKS:
            probes[filled, 0], probes[filled, 1] = bin_of(mz - width), bin_of(mz + width)
            probes[filled, 2] = int(_UNITS * weight)
            filled += 1
        if partners and counts[level] <= PARTNER_PEAKS and mz < mass:
            partner, width = mass + 2 * PROTON - mz, (width**2 + (2 * precursor_spread) ** 2) ** 0.5
            probes[filled, 0], probes[filled, 1] = bin_of(partner - width), bin_of(partner + width)
            probes[filled, 2] = int(_UNITS * _PARTNER_WEIGHT * weight)
            filled += 1
    return filled


@kernel
def shortlist(index: Index, probes: Ints, ranges: Ints, counts: Array, words: Array, heap: Ints) -> None:
    """Fill `heap` with ``count << 32 | peptide`` for the best peptides; places that are left over hold 0.

    The first row of `ranges` gives the peptides to consider, as start and stop; those in its other rows get a head
    start. `counts` must be all zero and is left so. `words` is the same memory as uint64.
    """
    for at in range(len(heap)):
        heap[at] = 0
    start, stop = ranges[0, 0], ranges[0, 1]
    for block in range(start // BLOCK, (stop + BLOCK - 1) // BLOCK if stop > start else 0):
        base = block * BLOCK
        count_block(index, block, probes, counts)
        for row in range(1, len(ranges)):
            for peptide in range(max(ranges[row, 0], base), min(ranges[row, 1], base + BLOCK)):
                counts[peptide - base] += _FAVOUR
        first, last = max(start - base, 0), min(stop - base, BLOCK)
        for stretch in range(first // _STRETCH, (last + _STRETCH - 1) // _STRETCH):
            # Adding this to four counts at once sets the top bit of each that beats the heap's least.
            least = heap[0] >> 32
            lift, seen = np.uint64(0x7FFF - least) * _LANES, np.uint64(0)
            for word in range(_STRETCH // 4):
                seen |= words[np.uint64(stretch * (_STRETCH // 4) + word)] + lift
            if seen & _TOP_BITS:
                for at in range(max(stretch * _STRETCH, first), min((stretch + 1) * _STRETCH, last)):
                    if counts[np.uint64(at)] > least:
                        replace_least(heap, min(int(counts[at]), 0x7FFF) << 32 | (base + at))
                        least = heap[0] >> 32
        for word in range(len(words)):
            words[word] = 0
