"""Each match's spectrum, with its b and y ions named."""

import numpy as np
import pandas as pd

from mzwatch.analyses.search.database.digest import N_TERM, Peptides
from mzwatch.analyses.search.plan import Plan
from mzwatch.analyses.search.settings import LONGEST_PEPTIDE
from mzwatch.analyses.search.spectra.loading import Spectra, count_marked, strongest
from mzwatch.analyses.search.spectra.peaks import Calibration
from mzwatch.arrays import Array, Floats, Ints, gather, offsets_of
from mzwatch.chem.masses import PROTON
from mzwatch.compute import kernel
from mzwatch.results.evidence import Evidence

_OTHER_PEAKS = 100
_BATCH = 2000
_LABELS = [
    f"{series}{size}{'*' * moved}{'+' * charge * (charge > 1)}"
    for series in "by"
    for charge in (1, 2, 3)
    for moved in (0, 1)
    for size in range(LONGEST_PEPTIDE)
]
_PER_SERIES = len(_LABELS) // 2


def annotated_spectra(
    psms: pd.DataFrame, peptides: Peptides, spectra: Spectra, calibration: Calibration, plan: Plan
) -> Evidence:
    """A star marks an ion that carries the shift. Of the other peaks, the strongest are kept."""
    title = "{peptide}, charge {charge}, shift {delta_mass} ({explanation})"
    evidence = Evidence(title, "m/z", "intensity (% of base peak)")
    for first in range(0, len(psms), _BATCH):
        part = psms.iloc[first : first + _BATCH]
        positions, offsets = gather(spectra.offsets, part.spectrum.to_numpy())
        mz, intensity, lengths = spectra.mz[positions], spectra.intensity[positions], np.diff(offsets)
        correction = 1 - 1e-6 * calibration.fragment_offset_ppm[spectra.run[part.spectrum]]
        peaks = np.column_stack([mz * np.repeat(correction, lengths), plan.fragment_tolerance.width_da(mz), intensity])
        moved = np.zeros((len(part), LONGEST_PEPTIDE))
        for row, placed in enumerate(part.placed):
            for site, mass, _ in placed:
                moved[row, site] += mass * (site >= 0)
        matches = part[["peptide", "charge"]].to_numpy(np.int64).copy()
        codes = np.full(len(mz), -1)
        sequences = (peptides.letters, peptides.offsets, peptides.mass, peptides.residue_mass)
        _name_peaks(*sequences, matches, moved, peaks, offsets, codes)
        height = 100 * (intensity / np.repeat(np.maximum.reduceat(intensity, offsets[:-1]), lengths))
        for name, shown in (
            ("other peaks", (codes < 0) & strongest(intensity, offsets, _OTHER_PEAKS)),
            ("b ions", codes // _PER_SERIES == 0),
            ("y ions", codes // _PER_SERIES == 1),
        ):
            labels = None if name == "other peaks" else (_LABELS, codes[shown])
            rows, spans = first + np.arange(len(part)), offsets_of(count_marked(shown, offsets))
            evidence.add_many(name, "sticks", rows, spans, mz[shown], height[shown], labels=labels, muted=not labels)
    return evidence


@kernel
def _name_peaks(
    letters: Array,
    starts: Ints,
    masses: Floats,
    residue_mass: Floats,
    matches: Ints,
    moved: Floats,
    peaks: Floats,
    offsets: Ints,
    codes: Ints,
) -> None:
    """Give each ion's strongest peak its place in _LABELS. Low charges go first, and y before b.

    `moved` holds the shift on each residue of each match.
    """
    for row in range(len(matches)):
        peptide, whole = matches[row, 0], 0.0
        length = starts[peptide + 1] - starts[peptide]
        for at in range(length):
            whole += moved[row, at]
        for charge in range(1, min(max(matches[row, 1] - 1, 1), 3) + 1):
            for series in range(1, -1, -1):
                b, ahead = PROTON + residue_mass[N_TERM], 0.0
                for bond in range(1, length):
                    b += residue_mass[letters[starts[peptide] + bond - 1]]
                    ahead += moved[row, bond - 1]
                    carried = whole - ahead if series else ahead
                    ion = (masses[peptide] + 2 * PROTON - b if series else b) + carried
                    peak = _strongest_at(peaks, offsets[row], offsets[row + 1], (ion - PROTON) / charge + PROTON)
                    if peak >= 0 and codes[peak] < 0:
                        style = (series * 3 + charge - 1) * 2 + (carried != 0)
                        codes[peak] = style * LONGEST_PEPTIDE + (length - bond if series else bond)


@kernel
def _strongest_at(peaks: Floats, start: int, stop: int, mz: float) -> int:
    high = stop
    while start < high:
        middle = (start + high) >> 1
        if peaks[middle, 0] + peaks[middle, 1] < mz:
            start = middle + 1
        else:
            high = middle
    best = -1
    while start < stop and peaks[start, 0] - peaks[start, 1] <= mz:
        best = start if best < 0 or peaks[start, 2] > peaks[best, 2] else best
        start += 1
    return best
