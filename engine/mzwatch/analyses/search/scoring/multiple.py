"""The modifications that an experiment shows to be common, which a peptide may then carry several times."""

import pandas as pd

from mzwatch.analyses.search.database.digest import Peptides
from mzwatch.analyses.search.shifts.explain import NONE
from mzwatch.chem.modifications import Modification

_MOST_KINDS = 3
_LEAST_PEPTIDES, _LEAST_SHARE = 10, 0.1


def common_modifications(sure: pd.DataFrame, peptides: Peptides) -> dict[Modification, float]:
    """From explained sure matches, targets and decoys alike: the commonest, each on one residue and with its share.

    That is its share of the peptides with that residue that are seen with it or with no shift.
    """
    plain = peptides.sequences(sure.peptide[sure.kind == NONE].unique())
    carriers: dict[Modification, set[int]] = {}
    for peptide, placed in zip(sure.peptide, sure.placed, strict=True):
        if len(placed) == 1 and placed[0].entry and placed[0].site >= 0:
            letter = peptides.sequence(peptide)[placed[0].site]
            carriers.setdefault(Modification(letter, placed[0].mass), set()).add(peptide)
    common: dict[Modification, float] = {}
    for one in sorted(carriers, key=lambda one: -len(carriers[one])):
        count, taken = len(carriers[one]), "IJL" + "".join(other.residues for other in common)
        if count >= _LEAST_PEPTIDES and one.residues not in taken and len(common) < _MOST_KINDS:
            share = count / (count + sum(one.residues in sequence for sequence in plain))
            if share >= _LEAST_SHARE:
                common[one] = share
    return common
