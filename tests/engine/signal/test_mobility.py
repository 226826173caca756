import numpy as np
import pytest

from mzwatch.chem.tolerance import shift_ppm
from mzwatch.signal.mobility import sum_mobility


def test_ions_60_ppm_apart_stay_two_and_a_weak_ions_stray_points_become_one():
    random = np.random.default_rng(0)
    ions = np.array([800, shift_ppm(800, 60)])
    mz = np.concatenate(
        [shift_ppm(np.repeat(ions, 40), random.normal(0, 6, 80)), shift_ppm(175.119, np.array([-25, 25]))]
    )
    peaks, heights = sum_mobility(mz, np.full(82, 10.0))
    assert (peaks.tolist(), heights.tolist()) == (pytest.approx([175.119, *ions], rel=3e-6), [20, 400, 400])


def test_single_ions_of_a_crowded_frame_make_far_fewer_peaks_than_they_would():
    random = np.random.default_rng(0)
    noise, ion = random.uniform(400, 1000, 30_000), shift_ppm(700, random.normal(0, 6, 50))
    peaks, heights = sum_mobility(np.concatenate([noise, ion]), np.repeat([10.0, 100.0], [30_000, 50]))
    sparse = sum(len(sum_mobility(part, np.ones(len(part)))[0]) for part in np.split(noise, 30))
    assert peaks[heights.argmax()] == pytest.approx(700, rel=3e-6)
    assert len(peaks) < sparse / 3
