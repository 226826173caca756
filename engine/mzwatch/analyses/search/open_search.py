"""The default method: search with shifted ions, try other charges, and rescore."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mzwatch.analyses.search.candidates import Queries, find_candidates
from mzwatch.analyses.search.database import Database
from mzwatch.analyses.search.peaks import Calibration
from mzwatch.analyses.search.plan import Plan
from mzwatch.analyses.search.rescore import SURE_LEAD, choose_matches, rescore
from mzwatch.analyses.search.spectra import Spectra
from mzwatch.analysis import Progress, part_of


def open_search(
    database: Database,
    spectra: Spectra,
    calibration: Calibration,
    plan: Plan,
    listed: Sequence[float],
    progress: Progress,
) -> tuple[pd.DataFrame, bool]:
    """One row for each spectrum that has a match, and whether its score was learned. `listed` are the user's shifts."""
    queries = Queries(*spectra.with_charges(plan), plan.min_shift_da, plan.max_shift_da)
    found = find_candidates(database, spectra, queries, calibration, plan, part_of(progress, 0.03, 0.8))
    doubted = _other_charges(found, spectra, plan)
    recharged = find_candidates(database, spectra, doubted, calibration, plan, part_of(progress, 0.8, 0.95))
    candidates = pd.concat([found.assign(wrong_charge=False), recharged.assign(wrong_charge=True)], ignore_index=True)

    progress(0.95, "rescoring")
    matches = choose_matches(candidates, database.peptides, listed)
    score, learned = rescore(matches, database.peptides, plan)
    return matches.assign(score=score), learned


def _other_charges(found: pd.DataFrame, spectra: Spectra, plan: Plan) -> Queries:
    """Spectra with no sure match, to be searched for unshifted peptides with one charge more and one less."""
    doubtful = (spectra.charge > 0) & plan.locate_shifts & (plan.min_shift_da <= 0 <= plan.max_shift_da)
    unshifted = found["shift"].abs() < 3.5
    doubtful[found.spectrum[unshifted & (found.ion_score - found.background > SURE_LEAD)]] = False
    spectrum = np.repeat(np.flatnonzero(doubtful), 2)
    charge = spectra.charge[spectrum] + np.tile([-1, 1], len(spectrum) // 2)
    allowed = (charge >= plan.min_charge) & (charge <= plan.max_charge)
    return Queries(spectrum[allowed], charge[allowed], 0, 0)
