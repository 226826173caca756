"""Scores that need no learning: they choose peaks where there are no decoys, and start the learning where there are.

Each is a sum of evidence in which a missing sub-score adds nothing, so any list and workflow can have them.
"""

import numpy as np
import pandas as pd

from mzwatch.arrays import Bools, Floats

_AGREEING_SHAPES = 0.6
_AGREEING_INTENSITIES = 0.65
_MATCHING_INTENSITIES = 0.8
_MOST_TRANSITIONS = 0.6
_FURTHEST_SPREADS = 5.0


def _term(table: pd.DataFrame, name: str, weight: float, neutral: float) -> Floats:
    term: Floats = weight * np.nan_to_num(table[name].to_numpy() - neutral)
    return term


def _form(table: pd.DataFrame, suffix: str = "") -> Floats:
    return (
        _term(table, f"log_signal_to_noise{suffix}", 1.0, 0)
        + _term(table, f"shape_correlation{suffix}", 2.0, 0)
        + _term(table, f"library_similarity{suffix}", 5.0, 0.6)
    )


def _pairs(table: pd.DataFrame) -> Floats:
    return _term(table, "light_heavy_shape_correlation", 2.0, 0) + _term(table, "light_heavy_similarity", 4.0, 0.6)


def detection_score(table: pd.DataFrame, timed: bool) -> Floats:
    """How sure it is that the form that is looked for is there. A reference counts only by agreeing with it."""
    return _form(table) + _pairs(table) - _term(table, "time_penalty", float(timed), 0)


def location_score(table: pd.DataFrame, by_reference: bool) -> Floats:
    """How sure it is that the analyte elutes here, from both forms."""
    own = np.where(by_reference & table.total_xic_reference.notna(), 0.4, 1.0)
    score: Floats = own * (_form(table) + _pairs(table)) + _form(table, "_reference")
    return score - _term(table, "time_penalty", 1.0, 0)


def is_clear(table: pd.DataFrame, least_signal_to_noise: float, suffix: str = "") -> Bools:
    """Whether one form shows a peak: well above the noise, in several transitions, which agree in shape."""
    several = table[f"shape_correlation{suffix}"].notna()
    shapes = table[[f"shape_correlation{suffix}", f"weighted_xcorr_shape_score{suffix}"]].mean(axis=1)
    agreeing = (table[f"clear_transitions{suffix}"] >= 2) & (shapes >= _AGREEING_SHAPES)
    clear: Bools = ((table[f"signal_to_noise{suffix}"] >= least_signal_to_noise) & (agreeing | ~several)).to_numpy()
    return clear


def is_confident(table: pd.DataFrame, least_signal_to_noise: float) -> Bools:
    """A clear peak whose intensities fit the reference, or else the library, and that is not far from its time.

    Most transitions must show it, unless a close fit of the intensities explains why they do not.
    """
    similarity = table.light_heavy_similarity.where(is_clear(table, least_signal_to_noise, "_reference"))
    referenced = similarity.notna()
    similarity = similarity.fillna(table.library_similarity)
    sparse = (table.clear_share < _MOST_TRANSITIONS) & ~(similarity >= _MATCHING_INTENSITIES)
    unlike = sparse | (similarity < _AGREEING_INTENSITIES)
    astray = ~referenced & (table.time_penalty > np.log1p(_FURTHEST_SPREADS**2))
    confident: Bools = is_clear(table, least_signal_to_noise) & ~(unlike | astray).to_numpy()
    return confident
