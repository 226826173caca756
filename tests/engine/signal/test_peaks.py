import numpy as np
import pytest

from mzwatch.signal.peaks import find_peaks, smooth

TIME = np.arange(0, 10, 0.02)


def gaussian(centre, sigma=0.1, height=1000.0):
    return height * np.exp(-0.5 * ((TIME - centre) / sigma) ** 2)


def test_smoothing_equals_a_normalised_triangular_convolution():
    trace, weights = np.random.default_rng(1).random(30), [1, 2, 3, 2, 1]
    expected = np.convolve(trace, weights, "same") / np.convolve(np.ones(30), weights, "same")
    assert smooth(trace, 2) == pytest.approx(expected)


def test_a_gaussian_gives_its_time_width_and_area():
    peaks = find_peaks(TIME, gaussian(4.007), half_width=0, foot=1e-4)
    assert peaks.apex_time == pytest.approx([4.007], abs=1e-3)
    assert peaks.fwhm == pytest.approx([0.23548], rel=0.01)
    assert peaks.area == pytest.approx([1000 * 0.1 * np.sqrt(2 * np.pi)], rel=1e-3)


def test_overlapping_peaks_share_their_valley():
    peaks = find_peaks(TIME, gaussian(4) + gaussian(4.4))
    assert peaks.apex_time == pytest.approx([4, 4.4], abs=0.01)
    assert TIME[peaks.end[0]] == TIME[peaks.start[1]] == pytest.approx(4.2)


def test_a_shallow_dip_does_not_split_a_peak():
    assert len(find_peaks(TIME, gaussian(4) + gaussian(4.26), half_width=0)) == 1


@pytest.mark.parametrize(("trace", "apexes"), [([], []), ([0, 0, 0], []), ([5], [0]), ([9, 1, 9, 1, 9], [0, 2, 4])])
def test_short_and_empty_traces(trace, apexes):
    assert list(find_peaks(np.arange(len(trace)), np.array(trace), half_width=0).apex) == apexes
