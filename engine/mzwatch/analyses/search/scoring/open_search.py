"""The default method: search with shifted ions, look again at the spectra in doubt, explain and rescore."""

import numpy as np
import pandas as pd

from mzwatch.analyses.search.confidence.rescore import SURE_LEAD, choose_matches, rescore
from mzwatch.analyses.search.database.loading import Database
from mzwatch.analyses.search.plan import Plan
from mzwatch.analyses.search.scoring.candidates import Queries, find_candidates
from mzwatch.analyses.search.scoring.multiple import combinations, find_several
from mzwatch.analyses.search.shifts.catalogue import Catalogue
from mzwatch.analyses.search.shifts.explain import explain_shifts, with_explanations
from mzwatch.analyses.search.spectra.loading import Spectra
from mzwatch.analyses.search.spectra.peaks import Calibration
from mzwatch.analysis import Progress, part_of
from mzwatch.arrays import Bools

_SAMPLE = 3000
"""Sure matches that are enough to show which modifications are common."""


def open_search(
    database: Database, spectra: Spectra, calibration: Calibration, plan: Plan, listed: Catalogue, progress: Progress
) -> tuple[pd.DataFrame, bool]:
    """One explained row for each spectrum that has a match, and whether its score was learned."""
    peptides = database.peptides
    queries = Queries(*spectra.with_charges(plan), plan.min_shift_da, plan.max_shift_da)
    found = find_candidates(database, spectra, queries, calibration, plan, part_of(progress, 0, 0.8))
    doubtful = _doubtful(found, spectra) & plan.locate_shifts
    recharged = _other_charges(doubtful, spectra, plan)
    again = find_candidates(database, spectra, recharged, calibration, plan, part_of(progress, 0.8, 0.9))
    candidates = pd.concat([found.assign(wrong_charge=False), again.assign(wrong_charge=True)], ignore_index=True)
    candidates = candidates.assign(combination=-1, expected_share=0.0)

    progress(0.9, "combining common modifications")
    matches = choose_matches(candidates, peptides, listed.masses)
    sure = matches[matches.ion_score - matches.background > SURE_LEAD]
    sure = sure.iloc[:: len(sure) // _SAMPLE + 1]
    tried = combinations(with_explanations(sure, explain_shifts(sure, peptides, listed, plan)), peptides, plan)
    if tried:
        chosen = doubtful[queries.spectrum]
        doubted = queries._replace(spectrum=queries.spectrum[chosen], charge=queries.charge[chosen])
        several = find_several(peptides, spectra, doubted, tried, calibration, plan).assign(wrong_charge=False)
        matches = choose_matches(pd.concat([candidates, several], ignore_index=True), peptides, listed.masses)

    progress(0.95, "explaining the shifts and rescoring")
    explanations = [
        single if combination < 0 else tried[combination].explain(peptides.sequence(peptide))
        for single, combination, peptide in zip(
            explain_shifts(matches, peptides, listed, plan), matches.combination, matches.peptide, strict=True
        )
    ]
    score, learned = rescore(matches, peptides, plan)
    return with_explanations(matches, explanations).assign(score=score), learned


def _doubtful(found: pd.DataFrame, spectra: Spectra) -> Bools:
    """All spectra but those with a sure match whose shift is no more than an isotope error."""
    small = (found["shift"].abs() < 1.5) | ((found["shift"].abs() < 3.5) & (found.moved_ions == 0))
    doubtful = np.ones(len(spectra), bool)
    doubtful[found.spectrum[small & (found.ion_score - found.background > SURE_LEAD)]] = False
    return doubtful


def _other_charges(doubtful: Bools, spectra: Spectra, plan: Plan) -> Queries:
    """To be searched for unshifted peptides, with one charge more and one less."""
    chosen = doubtful & (spectra.charge > 0) & (plan.min_shift_da <= 0 <= plan.max_shift_da)
    spectrum = np.repeat(np.flatnonzero(chosen), 2)
    charge = spectra.charge[spectrum] + np.tile([-1, 1], len(spectrum) // 2)
    allowed = (charge >= plan.min_charge) & (charge <= plan.max_charge)
    return Queries(spectrum[allowed], charge[allowed], 0, 0)
