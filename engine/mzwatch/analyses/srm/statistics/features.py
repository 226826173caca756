"""The sub-scores that a workflow learns from, with no gaps."""

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.peaks.fixed_score import detection_score
from mzwatch.analyses.srm.settings import Workflow
from mzwatch.analyses.srm.statistics.scoring import Candidates
from mzwatch.arrays import Bools, Floats

_OWN = (
    "log10_total_xic",
    "intensity_correlation_with_assay",
    "xcorr_shape_score",
    "xcorr_coelution_score",
    "log_signal_to_noise",
    "shape_correlation",
    "library_similarity",
)
_PAIRED = (
    "light_heavy_shape_score",
    "light_heavy_correlation",
    "light_heavy_coelution_score",
    "light_heavy_shape_correlation",
    "light_heavy_similarity",
)
_SPECTRAL = ("mass_error_penalty", "precursor_correlation", "precursor_similarity")
_TIMED = ("abs_Tr_deviation", "time_penalty")
LEARNED_FROM: dict[Workflow, tuple[str, ...]] = {
    "LABEL_FREE": (*_OWN, *_TIMED, *_SPECTRAL),
    "SPIKE_IN": (*_OWN, *_PAIRED, *_SPECTRAL),
    "LABEL": (*_OWN, *_PAIRED, *_SPECTRAL),
}


def scoring_candidates(table: pd.DataFrame, eligible: Bools, shifted: pd.DataFrame, workflow: Workflow) -> Candidates:
    """A reference is there, and on time, whether or not the analyte is. So neither its own scores count, nor time.

    `shifted` are the decoys made of the runs, whose sub-scores are prepared alike.
    """
    both = pd.concat([one.select_dtypes(float) for one in (table, shifted)], ignore_index=True)
    both["log10_total_xic"], decoy, count = np.log10(1 + both.total_xic), table.decoy.to_numpy(), len(table)
    names = [name for name in LEARNED_FROM[workflow] if _is_fair(both[name][:count].notna(), table.decoy)]
    unfair = [name for name in LEARNED_FROM[workflow] if name not in names]
    # Without measured decoys, time is all that tells an analyte that has no reference beside it from a stray peak.
    alone = (both.total_xic_reference.isna() | both.reference_apex_min.notna()).to_numpy() & ~decoy.any()
    main = detection_score(both.assign(**dict.fromkeys(unfair, np.nan)), timed=alone | (workflow == "LABEL_FREE"))
    scores = pd.DataFrame(
        _filled(np.column_stack([main, both[names]])),
        columns=["main_var_fixed_score", *(f"var_{name}" for name in names)],
    )
    family = table.groupby(["transition_group_id", "decoy"], sort=True).ngroup().to_numpy()
    lacking = tuple(f"var_{name}" for name in (*_OWN, *_PAIRED, *_TIMED, *_SPECTRAL) if name not in names)
    made = scores[count:].set_axis(shifted.record.to_numpy())
    searched = table.record.map(shifted.groupby("record").searched_min.first()) if len(shifted) else np.inf
    beyond = (table.abs_Tr_deviation / 60 > searched).to_numpy()
    return Candidates(scores[:count], decoy, table.record.to_numpy(), family, eligible, lacking, made, beyond)


def _is_fair(known: pd.Series, decoy: pd.Series) -> bool:
    """A score that targets have and decoys mostly lack would tell them apart by that alone."""
    shares = known.groupby(decoy).mean()
    return bool(shares.min() > 0.5 * shares.max())


def _filled(scores: Floats) -> Floats:
    """A missing score takes the value that the row's other scores predict, so that it adds no evidence of its own."""
    missing = np.isnan(scores)
    centre, spread = np.nanmean(scores, axis=0), np.nanstd(scores, axis=0) + 1e-12
    standard = np.nan_to_num((scores - centre) / spread)
    filled = scores.copy()
    for pattern in np.unique(missing[missing.any(axis=1)], axis=0):
        rows = (missing == pattern).all(axis=1)
        for column in np.flatnonzero(pattern):
            seen = ~missing[:, column]
            x = standard[np.ix_(seen, ~pattern)]
            ridge = (1 + 0.05 * len(x)) * np.eye(x.shape[1])
            slopes = np.linalg.solve(x.T @ x + ridge, x.T @ standard[seen, column])
            guess = centre[column] + spread[column] * (standard[np.ix_(rows, ~pattern)] @ slopes)
            filled[rows, column] = guess.clip(scores[seen, column].min(), scores[seen, column].max())
    return filled
