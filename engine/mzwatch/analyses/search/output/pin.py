"""Percolator's input file, with each spectrum's best match."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.search.database.digest import Peptides
from mzwatch.analyses.search.shifts.explain import Placed


def write_pin(
    matches: pd.DataFrame, psms: pd.DataFrame, features: Sequence[str], peptides: Peptides, path: Path
) -> None:
    """`psms` is the table of `matches`. ScanNr counts the spectra of all runs, since Percolator takes it as unique."""
    header = ["SpecId", "Label", "ScanNr", "ExpMass", "CalcMass", *features, "Peptide", "Proteins"]
    peptide = matches.peptide.to_numpy()
    places = peptides.places[peptides.place_offsets[peptides.origin[peptide]]]
    before, after = peptides.neighbours(places, peptides.offsets[peptide + 1] - peptides.offsets[peptide])
    runs = {run: re.sub(r"\s", "_", run) for run in psms.run.unique()}
    masses = [psms.peptide_mass + psms.delta_mass, psms.peptide_mass]
    numbers = np.column_stack([*masses, *(matches[name] for name in features)])
    layout = "%s_%d\t%d\t%d\t%.4f\t%.4f" + "\t%.4g" * len(features) + "\t%s.%s.%s\t%s\n"
    heads = (psms.run.map(runs), psms["index"], np.where(psms.decoy, -1, 1), matches.spectrum + 1)
    tails = (
        before,
        map(_with_masses, psms.peptide.tolist(), matches.placed.tolist()),
        after,
        psms.proteins.str.replace(";", "\t").tolist(),
    )
    with path.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
        file.write("\t".join(header) + "\n")
        rows = zip(*(column.tolist() for column in (*heads, *numbers.T)), *tails, strict=True)
        file.writelines(layout % row for row in rows)


def _with_masses(sequence: str, placed: Sequence[Placed]) -> str:
    for part in reversed(placed):
        if part.site >= 0:
            sequence = f"{sequence[: part.site + 1]}[{part.mass:+.2f}]{sequence[part.site + 1 :]}"
    return sequence
