import numpy as np
import pytest

from mzwatch.stats.qvalues import TailPrior, expected_above, q_values

PRIOR = TailPrior(start=2.0, scale=1.0)


@pytest.mark.parametrize("true", [0, 5, 60])
@pytest.mark.parametrize("scale", [0.7, 1.0, 1.3])
def test_small_runs_reach_one_percent_and_keep_it(true, scale):
    random, false_shares, found = np.random.default_rng(true), [], []
    for _ in range(1000):
        score = np.r_[random.gumbel(0, scale, 120), random.normal(14, 4, true)]
        decoy, real = np.r_[random.random(120) < 0.5, np.zeros(true, bool)], np.arange(len(score)) >= 120
        accepted = ~decoy & (q_values(score, decoy, unseen=expected_above(score, score[decoy], PRIOR)) <= 0.01)
        false_shares.append((accepted & ~real).sum() / max(accepted.sum(), 1))
        found.append((accepted & real).sum())
    assert np.mean(false_shares) <= 0.016
    assert np.mean(found) >= 0.6 * true


def test_a_decoy_that_is_seen_always_counts():
    score, decoy = np.arange(300.0)[::-1], np.arange(300) == 50
    q = q_values(score, decoy, unseen=np.zeros(300))
    assert q[:50].tolist() == [0] * 50 and q[50:] == pytest.approx(1 / 299)
