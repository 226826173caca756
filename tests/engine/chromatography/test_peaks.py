import numpy as np
import pytest

from mzwatch.chromatography.peaks import apex_time, area, fwhm, smooth, split_peaks

TIME = np.arange(0, 10, 0.02)


def gaussian(centre, sigma=0.1, height=1000.0):
    return height * np.exp(-0.5 * ((TIME - centre) / sigma) ** 2)


def test_smoothing_equals_a_normalised_triangular_convolution():
    trace, weights = np.random.default_rng(1).random(30), [1, 2, 3, 2, 1]
    expected = np.convolve(trace, weights, "same") / np.convolve(np.ones(30), weights, "same")
    assert smooth(trace, 2) == pytest.approx(expected)


def test_a_gaussian_gives_its_time_width_and_area():
    trace = gaussian(4.007)
    [(start, apex, end)] = split_peaks(trace, 0.7, 1e-4)
    assert apex_time(TIME, trace, apex) == pytest.approx(4.007, abs=1e-3)
    assert fwhm(TIME, trace, start, apex, end) == pytest.approx(0.23548, rel=0.01)
    assert area(TIME, trace, start, end) == pytest.approx(1000 * 0.1 * np.sqrt(2 * np.pi), rel=1e-3)


def test_overlapping_peaks_share_their_valley():
    first, second = TIME[split_peaks(smooth(gaussian(4) + gaussian(4.4), 2), 0.7, 0.02)]
    assert [first[1], second[1]] == pytest.approx([4, 4.4], abs=0.01)
    assert first[2] == second[0] == pytest.approx(4.2)


def test_a_shallow_dip_does_not_split_a_peak():
    assert len(split_peaks(gaussian(4) + gaussian(4.26), 0.7, 0.02)) == 1


@pytest.mark.parametrize(("trace", "apexes"), [([], []), ([0, 0, 0], []), ([5], [0]), ([9, 1, 9, 1, 9], [0, 2, 4])])
def test_short_and_empty_traces(trace, apexes):
    assert list(split_peaks(np.array(trace, float), 0.7, 0.02)[:, 1]) == apexes
