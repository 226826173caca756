"""q-values for spectra, peptides and proteins, and what to say when none can be had."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil

import numpy as np
import pandas as pd

from mzwatch.analyses.search.confidence.proteins import group_proteins, picked_q_values
from mzwatch.analyses.search.database.digest import Peptides
from mzwatch.analyses.search.plan import Plan
from mzwatch.arrays import Floats
from mzwatch.stats.qvalues import q_values

_CHECK = "Check the FASTA file's species, the enzyme, the fixed modifications and the fragment tolerance."


@dataclass(frozen=True)
class Levels:
    """Each is best first, and has the columns score, decoy, q_value and passes. Without decoys, all pass."""

    psms: pd.DataFrame
    peptides: pd.DataFrame
    groups: pd.DataFrame


def accepted(level: pd.DataFrame) -> pd.DataFrame:
    return level[level.passes & ~level.decoy]


def assign_confidence(matches: pd.DataFrame, peptides: Peptides, plan: Plan) -> Levels:
    """A peptide has the score of its best spectrum, whatever the shift, and a group that of its best peptide."""

    def judged(level: pd.DataFrame, q: Floats | None = None) -> pd.DataFrame:
        if not plan.digestion.decoys:
            return level.assign(q_value=np.nan, passes=True)
        q = q_values(level.score.to_numpy(), level.decoy.to_numpy()) if q is None else q
        return level.assign(q_value=q, passes=q <= plan.fdr)

    psms = matches.sort_values(["score", "spectrum"], ascending=[False, True], ignore_index=True)
    psms = judged(psms.assign(decoy=peptides.decoy[psms.peptide], peptide_row=pd.factorize(psms.peptide)[0]))
    best = judged(psms.drop_duplicates("peptide", ignore_index=True)[["peptide", "score", "decoy"]])
    best["proteins"] = [peptides.proteins_of(peptide) for peptide in best.peptide]
    best["sequence"] = pd.Series([peptides.sequence(peptide) for peptide in best.peptide], dtype=str)

    found = group_proteins(best.proteins.tolist(), best.decoy.to_numpy(), best.passes.to_numpy())
    group_row = np.zeros(len(best), np.int64)
    for at, group in enumerate(found):
        group_row[group.peptides] = at
    groups = best.iloc[[group.peptides[0] for group in found]][["score", "decoy"]].reset_index(drop=True)
    groups["proteins"] = [group.proteins for group in found]
    groups = judged(groups, picked_q_values(found, groups.score.to_numpy()))
    return Levels(psms, best.assign(group_row=group_row), groups)


def confidence_warnings(levels: Levels, plan: Plan) -> Iterator[str]:
    if levels.psms.empty:
        yield f"No peptide matches {plan.min_shared_peaks} peaks of any spectrum. {_CHECK}"
        return
    if not plan.digestion.decoys:
        yield "No decoys were searched, so there are no q-values and every best match is listed, right or wrong."
        return
    needed = ceil(1 / plan.fdr - 1e-9)
    for name, level in (("spectra", levels.psms), ("peptides", levels.peptides), ("protein groups", levels.groups)):
        if len(accepted(level)):
            continue
        clear = int((level.decoy.cumsum() == 0).sum())
        if clear >= 5 or len(level) < needed:
            yield (
                f"Too few {name} to reach a q-value of {plan.fdr:g}: that takes {needed:,} that score above every "
                f"decoy, and there are {clear:,}. The least q-value is {level.q_value.min():.3g}. "
                "Search several runs together, or raise fdr."
            )
        else:
            yield f"No {name} reach a q-value of {plan.fdr:g}: decoys score as well as targets. {_CHECK}"
        return
