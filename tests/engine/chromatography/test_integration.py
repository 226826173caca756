import numpy as np
import pytest

from mzwatch.chromatography.alignment import fit_shifts
from mzwatch.chromatography.integration import integrate_peak, summed_area

TIME = np.arange(0, 2.01, 0.05)
TRIANGLE = 100 + np.maximum(1000 - 5000 * np.abs(TIME - 1), 0)


def test_the_background_is_taken_off_and_a_neighbours_slope_does_not_raise_it():
    assert integrate_peak(TIME, TRIANGLE, 0.71, 1.33) == pytest.approx((12_000, 100 * 37.2, 1000, 37.2))
    beside = TRIANGLE + 4000 * np.maximum(TIME - 1.25, 0)
    assert integrate_peak(TIME, beside, 0.7, 1.25)[0] == pytest.approx(12_000)


def test_what_was_not_measured_or_lies_below_zero_adds_nothing():
    assert summed_area([(TIME, TRIANGLE), (TIME, -TRIANGLE), (TIME + 5, TRIANGLE)], 0.7, 1.3) == pytest.approx(12_000)


def test_shifts_follow_a_drift_that_grows_and_ignore_a_wrong_peak():
    common = np.linspace(5, 45, 60)
    apexes = np.column_stack([common, common + 0.5, common + np.maximum(common - 25, 0) / 20, np.full(60, np.nan)])
    apexes[20, 1], apexes[::7, 2] = 40, np.nan
    shifts = fit_shifts(apexes)
    aligned = np.column_stack([own + shift(own) for own, shift in zip(apexes.T[:3], shifts, strict=False)])
    assert np.nanquantile(np.ptp(aligned, axis=1), 0.8) < 0.03
    assert shifts[3](np.array([10.0])) == 0 and np.isnan(shifts[3].scatter_min)
