"""The MS2 spectra of all runs that can be searched, and a count of those that cannot."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mzwatch.analyses.search.plan import Plan
from mzwatch.analyses.search.spectra.resolution import resolution_warnings
from mzwatch.analysis import Progress, part_of
from mzwatch.arrays import Array, Bools, Floats, Ints, offsets_of
from mzwatch.chem.masses import PROTON
from mzwatch.errors import InputError
from mzwatch.readers.spectra import read_run
from mzwatch.run import Run

_PEAKS_HELD = 400
_HEAVIEST_MZ = 20_000
_GUESSED_CHARGES = (2, 3, 4)


@dataclass(frozen=True)
class Spectra:
    """Spectrum i has the peaks ``offsets[i]:offsets[i + 1]``, by ascending m/z."""

    run: Ints
    index: Ints
    """From 0, among the run's MS2 spectra, skipped ones included."""
    scan: Ints
    title: Array
    rt_min: Floats
    precursor_mz: Floats
    charge: Ints
    """0 where the file gives none."""
    mz: Floats
    intensity: Floats
    offsets: Ints
    paths: Sequence[Path]
    run_names: list[str]
    skipped: int
    warnings: list[str]

    def __len__(self) -> int:
        return len(self.run)

    def peaks(self, spectrum: int) -> tuple[Floats, Floats]:
        span = slice(self.offsets[spectrum], self.offsets[spectrum + 1])
        return self.mz[span], self.intensity[span]

    def mass(self, spectrum: Ints, charge: Ints) -> Floats:
        """The precursors' neutral masses, if they have these charges."""
        return (self.precursor_mz[spectrum] - PROTON) * charge

    def with_charges(self, plan: Plan) -> tuple[Ints, Ints]:
        """Each spectrum with its charge, or several times, with each likely charge, if it has none."""
        guesses = np.unique(np.clip(_GUESSED_CHARGES, plan.min_charge, plan.max_charge))
        known, unknown = np.flatnonzero(self.charge), np.flatnonzero(self.charge == 0)
        return np.r_[known, np.repeat(unknown, len(guesses))], np.r_[self.charge[known], np.tile(guesses, len(unknown))]


def load_spectra(inputs: Sequence[Path], plan: Plan, progress: Progress) -> Spectra:
    parts, names, warnings, skipped = [], [], [], Counter[str]()
    for number, path in enumerate(inputs):
        reading = part_of(progress, number / len(inputs), (number + 1) / len(inputs))
        run = read_run(path, ms_levels=[2], centroid=True, progress=reading)
        usable, reasons = _usable(run, plan)
        if not len(run):
            warnings.append(f"{run.name} has no MS2 spectra.")
        elif reasons:
            warnings.append(f"{run.name}: {reasons.total():,} of {len(run):,} spectra were skipped: {_list(reasons)}.")
        warnings += run.warnings + resolution_warnings(run, plan.fragment_tolerance)
        skipped += reasons
        names.append(run.name)
        parts.append(_columns(run, number, np.flatnonzero(usable), max(_PEAKS_HELD, 2 * plan.max_peaks)))
        del run
    *columns, lengths = (
        np.concatenate(column) if len(column) > 1 else column[0] for column in zip(*parts, strict=True)
    )
    if not len(lengths):
        problem = f"no spectrum can be searched: {_list(skipped)}" if skipped else "there are no MS2 spectra"
        remedy = "A search needs fragment spectra of positive peptide ions, each with its precursor's m/z."
        raise InputError(problem, path=inputs[0] if len(inputs) == 1 else None, remedy=remedy)
    return Spectra(*columns, offsets_of(lengths), inputs, names, skipped.total(), warnings)  # type: ignore[call-arg,arg-type]


def strongest(intensity: Floats, offsets: Ints, most: int) -> Bools:
    """Marks each spectrum's `most` strongest peaks that have any intensity; of equal ones, the first."""
    kept = intensity > 0
    for spectrum in np.flatnonzero(np.diff(offsets) > most):
        span = slice(offsets[spectrum], offsets[spectrum + 1])
        kept[span][np.argsort(-intensity[span], kind="stable")[most:]] = False
    return kept


def count_marked(marked: Bools, offsets: Ints) -> Ints:
    """How many peaks of each spectrum are marked."""
    return np.diff(np.flatnonzero(marked).searchsorted(offsets))


def _usable(run: Run, plan: Plan) -> tuple[Bools, Counter[str]]:
    scans, charge = run.scans, run.scans.precursor_charge
    faults = {
        "with no precursor": ~((scans.precursor_mz > 2 * PROTON) & (scans.precursor_mz < _HEAVIEST_MZ)),
        "of negative ions": scans.polarity < 0,
        f"with fewer than {plan.min_peaks} peaks": count_marked(run.intensity > 0, run.offsets) < plan.min_peaks,
        f"with a charge outside {plan.min_charge} to {plan.max_charge}": (charge != 0)
        & ((charge < plan.min_charge) | (charge > plan.max_charge)),
    }
    usable, reasons = np.ones(len(run), bool), Counter[str]()
    for reason, faulty in faults.items():
        reasons[reason] = int((faulty & usable).sum())
        usable &= ~faulty
    return usable, +reasons


def _columns(run: Run, number: int, rows: Ints, most: int) -> tuple[Array, ...]:
    """The fields of Spectra for one run, ending with each spectrum's number of peaks."""
    kept = strongest(run.intensity, run.offsets, most) & (run.mz > 0) & (run.mz < _HEAVIEST_MZ)
    kept &= np.repeat(np.isin(np.arange(len(run)), rows), np.diff(run.offsets))
    scans = run.scans.take(rows)
    heads = (scans.number, scans.id, scans.rt_min, scans.precursor_mz, scans.precursor_charge)
    peaks = (run.mz[kept], run.intensity[kept], count_marked(kept, run.offsets)[rows])
    return np.full(len(rows), number), rows, *heads, *peaks


def _list(reasons: Counter[str]) -> str:
    return ", ".join(f"{count:,} {reason}" for reason, count in reasons.items())
