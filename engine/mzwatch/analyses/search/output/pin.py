"""Percolator's input file, with each spectrum's best match."""

import re
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from mzwatch.analyses.search.database.digest import Peptides


def write_pin(
    matches: pd.DataFrame, psms: pd.DataFrame, features: Sequence[str], peptides: Peptides, path: Path
) -> None:
    """`psms` is the table of `matches`. ScanNr counts the spectra of all runs, since Percolator takes it as unique."""
    header = ["SpecId", "Label", "ScanNr", "ExpMass", "CalcMass", *features, "Peptide", "Proteins"]
    numbers = "\t".join(["{:.5f}"] * (2 + len(features)))
    with path.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
        file.write("\t".join(header) + "\n")
        heads = psms[["run", "index", "peptide", "peptide_mass", "delta_mass", "proteins", "decoy"]]
        extras = matches[["spectrum", "peptide", "placed"]].itertuples(index=False)
        values = matches[list(features)].to_numpy(float).tolist()
        for head, match, own in zip(heads.itertuples(index=False, name=None), extras, values, strict=True):
            run, index, sequence, mass, delta, proteins, decoy = head
            for site, shift, _ in reversed(match.placed):
                sequence = f"{sequence[: site + 1]}[{shift:+.2f}]{sequence[site + 1 :]}" if site >= 0 else sequence
            before, after = peptides.neighbours(match.peptide, peptides.places_of(match.peptide)[0])
            name = re.sub(r"\s", "_", f"{run}_{index}")
            cells = (name, -1 if decoy else 1, match.spectrum + 1, numbers.format(mass + delta, mass, *own))
            print(*cells, f"{before}.{sequence}.{after}", *proteins.split(";"), sep="\t", file=file)
