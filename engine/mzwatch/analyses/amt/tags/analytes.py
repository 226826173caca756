"""The name under which a tag is quantified."""

import re

import pandas as pd

from mzwatch.chem.modifications import COMMON, proforma
from mzwatch.chem.residues import RESIDUE_MASSES, peptide_mass

_SAME_DA = 0.01
_NOT_RESIDUES = re.compile(r"\[.*?\]|\(.*?\)|[^A-Z]")


def analyte_names(tags: pd.DataFrame) -> pd.Series:
    """ProForma, as search writes it, or the id of a tag without a sequence. Namesakes are told apart by their ids."""
    rows = zip(tags["tag_id"], tags["modified_peptide"], tags["peptide"], tags["mono_mass"], strict=True)
    names = pd.Series(
        [given or _proforma(peptide, mass) or tag_id for tag_id, given, peptide, mass in rows], tags.index
    )
    twins = names.duplicated(keep=False)
    return names.mask(twins, names[twins] + "[INFO:tag " + tags["tag_id"][twins] + "]")


def _proforma(peptide: str, mass: float) -> str:
    """Mass that the residues do not explain is on the cysteines if it fits their alkylation, and else has no place."""
    sequence = peptide if peptide.isalpha() and peptide.isupper() else _NOT_RESIDUES.sub("", peptide)
    if not sequence or not RESIDUE_MASSES.keys() >= set(sequence):
        return sequence
    added = mass - peptide_mass(sequence)
    if abs(added) < _SAME_DA:
        return sequence
    if abs(added - sequence.count("C") * COMMON["Carbamidomethyl"].mass_da) < _SAME_DA:
        return proforma(sequence, [(at, "Carbamidomethyl") for at, letter in enumerate(sequence, 1) if letter == "C"])
    return proforma(sequence, [(None, f"{added:+.4f}")])
