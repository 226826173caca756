"""SpecOMS's result file, with semicolons between its columns."""

from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.search.database.digest import Peptides
from mzwatch.analyses.search.plan import Plan
from mzwatch.analyses.search.shifts.ends import N_SIDE, end_changes
from mzwatch.analyses.search.spectra.loading import Spectra
from mzwatch.readers.names import format_of
from mzwatch.results.tsv import defuse


def as_pairs(matches: pd.DataFrame, peptides: Peptides, spectra: Spectra, plan: Plan) -> pd.DataFrame:
    """The open method's explained matches in the terms of SpecFit."""
    spectrum, peptide = matches.spectrum.to_numpy(), matches.peptide.to_numpy()
    charge = np.where(matches.wrong_charge, spectra.charge[spectrum], matches.charge)
    tolerance = plan.precursor_tolerance.width_da(peptides.mass[peptide] + matches["shift"].to_numpy())
    changes = end_changes(peptides, peptide, matches["shift"].to_numpy(), tolerance)
    return matches.assign(
        before=matches.matched_ions - matches.moved_ions,
        after=matches.matched_ions,
        side=matches.end_side,
        residues=matches.end_residues,
        start=changes[np.arange(len(matches)), (matches.end_side > 0).to_numpy(int), 1],
        charge_change=matches.charge - charge,
        observed_shift=spectra.mass(spectrum, charge) - peptides.mass[peptide],
    ).sort_values("spectrum")


def write_specoms_result(pairs: pd.DataFrame, peptides: Peptides, spectra: Spectra, origins: bool, path: Path) -> None:
    """With `origins`, a further column tells decoys from targets."""
    names = np.array([_spectrum_id(spectra, spectrum) for spectrum in range(len(spectra))], object)
    length = np.diff(peptides.offsets[pairs.peptide.to_numpy()[:, None] + [0, 1]])[:, 0]
    cut = np.where(pairs.side == N_SIDE, -pairs.residues, length + pairs.residues)
    affixes = [
        f"{'Pref' if side == N_SIDE else 'Suff'}({peptides.text[start : start + number].tobytes().decode()})"
        if number > 0
        else ""
        for side, number, start in zip(pairs.side, pairs.residues, pairs.start, strict=True)
    ]
    columns = {
        "spectrumID": names[pairs.spectrum],
        "peptide": [peptides.sequence(peptide) for peptide in pairs.peptide],
        "sharedMassesBeforeSpecFit": pairs.before.to_numpy(int),
        "sharedMassesAfterSpecFit": pairs.after.to_numpy(int),
        "massDeltaLocation": np.select([pairs.residues < 0, pairs.residues > 0], [cut, -1], pairs.site),
        "observedMassDelta": pairs.observed_shift.to_numpy().round(4) + 0.0,
        "affix": affixes,
        "cutSide": np.where(pairs.residues < 0, pairs.side, 0),
        "chargeError": (pairs.charge_change != 0).to_numpy(int),
    }
    if origins:
        columns["proteinsOrigin"] = np.where(peptides.decoy[pairs.peptide], "Decoy", "Target")
    table = defuse(pd.DataFrame(columns))
    table.to_csv(path, sep=";", index=False, float_format="%.4f", lineterminator="\n", errors="replace")


def _spectrum_id(spectra: Spectra, spectrum: int) -> str:
    run = spectra.run[spectrum]
    titled = format_of(spectra.paths[run]) == "mgf" and spectra.title[spectrum]
    return str(titled or f"{spectra.run_names[run]}.{spectra.scan[spectrum]}")
