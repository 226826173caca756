"""From each spectrum's candidates to its one match, with a score that compares between spectra."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mzwatch.analyses.search.database.digest import Peptides, missed_cleavages
from mzwatch.analyses.search.plan import Plan
from mzwatch.analyses.search.shifts.priors import shift_log_odds
from mzwatch.arrays import Floats
from mzwatch.stats.discriminant import Training, best_rows, held_out_scores
from mzwatch.stats.qvalues import q_values

FEATURES = (
    "total_score",
    "lead",
    "background",
    "shift_log_odds",
    "log_matched_ions",
    "intensity_share",
    "longest_b_run",
    "longest_y_run",
    "bond_share",
    "relative_error",
    "moved_share",
    "log_length",
    "missed_cleavages",
    "high_charge",
)
SURE_LEAD = 20.0
"""A score this far above its shortlist's mean is seldom chance."""
_WRONG_CHARGE_COST = 5.0
_MISSED_CLEAVAGE_COST = 1.5
_BACKGROUND_WEIGHT = 0.7
"""Below 1, since a shortlist also holds the true peptide's relatives."""
_TRAINING = Training(first_fdr=0.05, fdr=0.02, rounds=3, folds=5, repeats=3, shrinkage=0.05, least_examples=20)


def choose_matches(candidates: pd.DataFrame, peptides: Peptides, listed: Sequence[float]) -> pd.DataFrame:
    """Each spectrum's best candidate by its ions and its shift together, with FEATURES. Decoy labels play no part."""
    spectrum, peptide = candidates.spectrum.to_numpy(), candidates.peptide.to_numpy()
    missed = missed_cleavages(peptides, peptide)
    own = candidates.ion_score.to_numpy() - _MISSED_CLEAVAGE_COST * missed
    own -= _WRONG_CHARGE_COST * candidates.wrong_charge.to_numpy()
    background = candidates[~candidates.wrong_charge].groupby("spectrum").background.max().reindex(spectrum)
    background = np.nan_to_num(np.fmax(background.to_numpy(), candidates.background.to_numpy()))
    sure = np.zeros(len(own), bool)
    for _ in range(2):
        odds = shift_log_odds(candidates, sure, peptides, listed)
        total = own + odds
        best = best_rows(total, spectrum)
        sure[:] = False
        sure[best] = (own - background)[best] > SURE_LEAD

    runner_up = np.full(spectrum.max(initial=0) + 1, -np.inf)
    winner = np.zeros(len(runner_up), np.int64)
    winner[spectrum[best]] = peptide[best]
    rivals = peptide != winner[spectrum]
    np.maximum.at(runner_up, spectrum[rivals], total[rivals])
    matches = candidates.iloc[best].reset_index(drop=True)
    return matches.assign(
        total_score=total[best],
        lead=total[best] - np.maximum(runner_up[spectrum[best]], background[best]),
        background=background[best],
        shift_log_odds=odds[best],
        log_matched_ions=np.log(matches.matched_ions),
        moved_share=matches.moved_ions / matches.matched_ions,
        log_length=np.log(peptides.offsets[peptide[best] + 1] - peptides.offsets[peptide[best]]),
        missed_cleavages=missed[best],
        high_charge=(matches.charge >= 3).astype(float),
    )


def rescore(matches: pd.DataFrame, peptides: Peptides, plan: Plan) -> tuple[Floats, bool]:
    """The final scores, and whether they were learned from this experiment.

    A peptide's matches stay in one fold, so no model has seen the peptide that it scores. With too few decoys to learn
    from, or where learning accepts fewer matches, the fixed score stays.
    """
    decoy = peptides.decoy[matches.peptide]
    fixed = (matches.total_score - _BACKGROUND_WEIGHT * matches.background + matches.lead.clip(upper=10)).to_numpy()
    features = matches[list(FEATURES)].to_numpy(float)
    features[:, 0], features[:, 1] = np.arcsinh(fixed / 10), np.log1p(np.maximum(features[:, 1], 0))
    family = pd.factorize(peptides.origin[matches.peptide])[0]
    learned = held_out_scores(features, decoy, fixed, family=family, training=_TRAINING, seed=plan.seed)

    def passing(score: Floats) -> int:
        q = q_values(score, decoy)[~decoy]
        return sum(int((q <= level).sum()) for level in (0.01, 0.02, 0.03, 0.05))

    return (learned.score, True) if learned and passing(learned.score) > passing(fixed) else (fixed, False)
