import numpy as np
import pytest

from mzwatch.stats.mixtures import PeakMixture, Sample, logistic, normal_in_uniform, standardised


def test_a_normal_peak_is_found_on_its_background():
    random = np.random.default_rng(0)
    errors = np.concatenate([random.normal(2, 1.5, 2000), random.uniform(-25, 25, 6000)])
    assert normal_in_uniform(errors, 25, 6) == pytest.approx((2, 1.5), abs=0.12)


def test_the_mixture_learns_its_scales_and_gives_calibrated_odds():
    random, count, halves = np.random.default_rng(0), 20_000, np.array([25, 0.05])
    strength = random.normal(size=count)
    right = random.random(count) < logistic(strength - 1)
    peak = random.standard_t(4, (count, 2)) * [1, 0.003]
    peak[:, 0] *= np.exp(-0.3 * strength)
    chance = random.uniform(-1, 1, (count, 2)) * halves
    chance[::5, 0] = peak[::5, 0]
    sample = Sample(
        np.where(right[:, None], peak, chance), standardised(count, [strength, np.ones(count)]), np.ones(count)
    )
    mixture = PeakMixture.start(halves, halves / 8, 0.1, covariates=2).fit(sample, 40)
    assert mixture.odds == pytest.approx([-1, 1], abs=0.1)
    assert mixture.scales == pytest.approx(np.array([[0, np.log(0.003)], [-0.3, 0]]), abs=0.06)
    assert mixture.alike == pytest.approx(0.2, abs=0.03)
    probability = logistic(mixture.log_odds(sample))
    middling = (probability > 0.3) & (probability < 0.8)
    assert right[middling].mean() == pytest.approx(probability[middling].mean(), abs=0.04)
