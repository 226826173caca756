"""Transitions of a chosen peak group that should not be trusted."""

import numpy as np

from mzwatch.analyses.srm.peaks.measures import AREA, AREA_ERROR, SHAPE_MISFIT, SIGNAL_TO_NOISE
from mzwatch.analyses.srm.peaks.picking import Detail
from mzwatch.analyses.srm.peaks.subscores import CLEAR
from mzwatch.arrays import Bools, Floats

_LEAST_TRANSITIONS = 3
_NOISE_SIGMAS = 3.0
_SCATTER_SIGMAS = 3.0
_LEAST_FOLD = {"reference": 1.25, "library": 1.4}
_UNMEASURED_FOLD = {"reference": 1.4, "library": 2.0}
"""For a run with too few strong transitions to show how well ratios usually agree."""
_LIBRARY_ERROR = 0.02
"""Of its highest intensity: a library's small entries say little."""
_MISFIT = 0.2


def flag_run(details: list[Detail]) -> list[tuple[Bools, Bools]]:
    """For the chosen peak groups of one run, which transitions have interference, and which a bad shape.

    Interference only adds: a transition has it if its area exceeds what the group's others predict by more than noise
    and this run's usual disagreement allow. Predictions go by the other form where that is clear, else by the library.
    """
    predictions = [_predict(detail) for detail in details]
    limits = {}
    for basis, least in _LEAST_FOLD.items():
        seen = [
            _deviations(detail, *one[1:]) for detail, one in zip(details, predictions, strict=True) if one[0] == basis
        ]
        deviations = np.concatenate([[], *seen])
        usual = np.exp(_SCATTER_SIGMAS * 1.4826 * np.median(deviations)) if len(deviations) >= 20 else None
        limits[basis] = _UNMEASURED_FOLD[basis] if usual is None else max(least, usual)
    flags = []
    for detail, (basis, predicted, error) in zip(details, predictions, strict=True):
        clear = detail.measures[:, SIGNAL_TO_NOISE] >= CLEAR
        anchored = clear.sum() - clear >= 2
        excess = detail.measures[:, AREA] - predicted
        interference = excess > np.hypot((limits[basis] - 1) * predicted, _NOISE_SIGMAS * error)
        misfit = detail.measures[:, SHAPE_MISFIT]
        usual_misfit = np.median(misfit[clear]) if clear.any() else 0.0
        flags.append((anchored & interference, anchored & (misfit > max(_MISFIT, 2.5 * usual_misfit))))
    return flags


def _predict(detail: Detail) -> tuple[str, Floats, Floats]:
    """The basis, and each transition's predicted area with the error that noise gives the comparison; NaN if none."""
    members, area, error = detail.members, detail.measures[:, AREA], detail.measures[:, AREA_ERROR]
    paired, clear = members.partner >= 0, detail.measures[:, SIGNAL_TO_NOISE] >= CLEAR
    forms = np.arange(len(area)) < members.targets, np.arange(len(area)) >= members.targets
    by_reference = paired.sum() >= 2 * _LEAST_TRANSITIONS and (clear & paired & forms[1]).sum() >= 2
    predicted, errors = np.full(len(area), np.nan), error.copy()
    for form in forms:
        if by_reference:
            known = np.flatnonzero(form & paired)
            pattern, pattern_error = area[members.partner[known]], error[members.partner[known]]
            if clear[members.partner[known]].sum() < 2:
                continue
        else:
            known = np.flatnonzero(form & (members.library > 0))
            pattern = members.library[known]
            pattern_error = np.full(len(known), _LIBRARY_ERROR * pattern.max(initial=0))
        if len(known) >= _LEAST_TRANSITIONS:
            scale, scale_error = _scale(area[known], error[known], pattern, pattern_error)
            predicted[known] = scale * pattern
            errors[known] = np.sqrt(error[known] ** 2 + (scale * pattern_error) ** 2 + (scale_error * pattern) ** 2)
    return "reference" if by_reference else "library", predicted, errors


def _scale(area: Floats, error: Floats, pattern: Floats, pattern_error: Floats) -> tuple[Floats, Floats]:
    """For each transition, the median of the others' ratios to the pattern (the upper of two), and its error."""
    pattern = np.maximum(pattern, np.maximum(pattern_error, 1e-300))
    ratio = area / pattern
    ratio_error = np.hypot(error, ratio * pattern_error) / pattern
    order = np.argsort(ratio, kind="stable")
    rank = np.argsort(order)
    middle = (len(ratio) - 1) // 2
    peer = order[np.where(rank > middle, middle, middle + 1)]
    return ratio[peer], ratio_error[peer]


def _deviations(detail: Detail, predicted: Floats, error: Floats) -> Floats:
    """Absolute log ratios of area to prediction, for the transitions in which noise plays little part."""
    area = detail.measures[:, AREA]
    strong = (predicted > 7 * error) & (area > 0)
    deviations: Floats = np.abs(np.log(area[strong] / predicted[strong]))
    return deviations
