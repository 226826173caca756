"""Transitions of a chosen peak group that should not be trusted."""

from statistics import median
from typing import NamedTuple

import numpy as np

from mzwatch.analyses.srm.peaks.measures import AREA, AREA_ERROR, SHAPE_MISFIT, SIGNAL_TO_NOISE
from mzwatch.analyses.srm.peaks.records import Members
from mzwatch.analyses.srm.peaks.subscores import CLEAR
from mzwatch.arrays import Bools, Floats
from mzwatch.stats.robust import robust_sd

_LEAST_TRANSITIONS = 3
_NOISE_SIGMAS = 3.0
_SCATTER_SIGMAS = 3.0
_LEAST_FOLD = {"reference": 1.25, "library": 1.4}
_UNMEASURED_FOLD = {"reference": 1.4, "library": 2.0}
"""For a run with too few strong transitions to show how well ratios usually agree."""
_LIBRARY_ERROR = 0.02
"""Of its highest intensity: a library's small entries say little."""
_MISFIT = 0.2


class Detail(NamedTuple):
    members: Members
    measures: Floats


def flag_run(details: list[Detail]) -> list[tuple[Bools, Bools]]:
    """For the chosen peak groups of one run, which transitions have interference, and which a bad shape.

    Interference only adds: a transition has it if its area exceeds what the group's others predict by more than noise
    and this run's usual disagreement allow. Predictions go by the other form where that is clear, else by the library.
    """
    misshapen = [_bad_shape(detail) for detail in details]
    predictions = list(map(_predict, details, misshapen))
    limits = {}
    for basis, least in _LEAST_FOLD.items():
        seen = [
            _deviations(detail, *one[1:]) for detail, one in zip(details, predictions, strict=True) if one[0] == basis
        ]
        deviations = np.concatenate([[], *seen])
        usual = np.exp(_SCATTER_SIGMAS * robust_sd(deviations, 0)) if len(deviations) >= 20 else None
        limits[basis] = _UNMEASURED_FOLD[basis] if usual is None else max(least, usual)
    flags = []
    for detail, bad_shape, prediction in zip(details, misshapen, predictions, strict=True):
        fold = limits[prediction[0]]
        interference = _in_excess(detail, *prediction[1:], fold)
        if prediction[0] == "reference" and all(interference[form].any() for form in _forms(detail)):
            # Too much in half of one form's transitions looks just like too much in the other half of the other's.
            blamed = max(_forms(detail), key=lambda form: _disorder(detail, form))
            second = _predict(detail, bad_shape | (interference & blamed))
            interference &= blamed | _in_excess(detail, *second[1:], fold)
        flags.append((interference, bad_shape))
    return flags


def _forms(detail: Detail) -> tuple[Bools, Bools]:
    own = np.arange(len(detail.measures)) < detail.members.targets
    return own, ~own


def _anchored(detail: Detail) -> Bools:
    """Whether two other transitions show the peak, so that there is something to differ from."""
    clear = detail.measures[:, SIGNAL_TO_NOISE] >= CLEAR
    return np.asarray(clear.sum() - clear >= 2)


def _bad_shape(detail: Detail) -> Bools:
    misfit, clear = detail.measures[:, SHAPE_MISFIT], detail.measures[:, SIGNAL_TO_NOISE] >= CLEAR
    usual = median(misfit[clear].tolist()) if clear.any() else 0.0
    return _anchored(detail) & (misfit > max(_MISFIT, 2.5 * usual))


def _in_excess(detail: Detail, predicted: Floats, error: Floats, fold: float) -> Bools:
    excess = detail.measures[:, AREA] - predicted
    return np.asarray(_anchored(detail) & (excess > np.hypot((fold - 1) * predicted, _NOISE_SIGMAS * error)))


def _disorder(detail: Detail, form: Bools) -> float:
    """How badly one form agrees with the library and with the common shape."""
    area, library = detail.measures[:, AREA], detail.members.library
    known = form & (library > 0) & (area > 0)
    scatter = np.log(area[known] / library[known]).std() if known.any() else 0.0
    return float(scatter + detail.measures[form, SHAPE_MISFIT].mean())


def _predict(detail: Detail, suspect: Bools) -> tuple[str, Floats, Floats]:
    """The basis, and each transition's predicted area with the error that noise gives the comparison; NaN if none.

    A transition that is `suspect` predicts nothing about the other form.
    """
    members, area, error = detail.members, detail.measures[:, AREA], detail.measures[:, AREA_ERROR]
    paired, clear = members.partner >= 0, detail.measures[:, SIGNAL_TO_NOISE] >= CLEAR
    forms = _forms(detail)
    by_reference = paired.sum() >= 2 * _LEAST_TRANSITIONS and (clear & paired & forms[1]).sum() >= 2
    predicted, errors = np.full(len(area), np.nan), error.copy()
    for form in forms:
        if by_reference:
            known = np.flatnonzero(form & paired & ~suspect[members.partner])
            pattern, pattern_error = area[members.partner[known]], error[members.partner[known]]
            if clear[members.partner[known]].sum() < 2:
                continue
        else:
            known = np.flatnonzero(form & (members.library > 0))
            pattern = members.library[known]
            pattern_error = np.full(len(known), _LIBRARY_ERROR * pattern.max(initial=0))
        if by_reference or len(known) >= _LEAST_TRANSITIONS:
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
