import numpy as np
import pytest

from mzwatch.signal.centroid import centroid, is_profile


def test_gaussian_peaks_give_their_true_centres_and_heights():
    mz = np.arange(499, 502, 0.004)
    intensity = sum(
        height * np.exp(-0.5 * ((mz - centre) / 0.006) ** 2) for centre, height in ((500.0013, 9), (501.0031, 4))
    )
    assert is_profile(mz, intensity, declared=False)
    np.testing.assert_allclose(centroid(mz, intensity), [[500.0013, 501.0031], [9, 4]], rtol=1e-8)


def test_a_flat_top_counts_once_and_a_gap_parts_two_peaks():
    mz = np.array([1.00, 1.01, 1.02, 1.03, 1.04, 1.5, 1.51, 1.52])
    found, height = centroid(mz, np.array([1.0, 5, 5, 5, 1, 3, 2, 1]))
    assert (found[0], height.tolist()) == (pytest.approx(1.02), [5, 3])


@pytest.mark.parametrize("declared", [False, True])
def test_random_centroids_are_no_profile_whatever_the_label(declared):
    chance = np.random.default_rng(0)
    assert not is_profile(np.sort(chance.uniform(100, 200, 3000)), chance.exponential(size=3000), declared)
