import numpy as np
import pytest
from scipy import stats

from mzwatch.quant.curves import fit_curve, limit_of_quantification
from mzwatch.stats.moderated_t import moderated_t_test, variance_prior


def one_block(a, b):
    return moderated_t_test(a, b, np.zeros(a.shape[1], int), np.zeros(b.shape[1], int))


def test_with_too_few_analytes_for_a_prior_it_is_students_test():
    a, b = np.random.default_rng(1).normal(size=(2, 3, 5))
    a[0, 0] = np.nan
    test, students = one_block(a, b), stats.ttest_ind(a, b, axis=1, nan_policy="omit").pvalue
    assert test.p_value == pytest.approx(students) and test.q_value == pytest.approx(
        stats.false_discovery_control(students)
    )


def test_blocks_give_the_least_squares_estimate_and_its_error():
    y, group, block = np.random.default_rng(2).normal(size=9), np.arange(9) < 4, np.array([0, 0, 0, 1, 0, 1, 1, 1, 2])
    design = np.column_stack([group, np.eye(3)[block]])
    solution, (squares,), *_ = np.linalg.lstsq(design, y, rcond=None)
    test = moderated_t_test(y[None, group], y[None, ~group], block[group], block[~group])
    error = np.sqrt(squares / 5 * np.linalg.inv(design.T @ design)[0, 0])
    assert (test.estimate[0], test.standard_error[0]) == pytest.approx((solution[0], error))


def test_the_prior_is_recovered_and_p_values_are_uniform_where_nothing_differs():
    random = np.random.default_rng(3)
    a, b = random.normal(size=(2, 20_000, 3)) * np.sqrt(0.04 * 6 / random.chisquare(6, (20_000, 1)))
    variance = (a.var(axis=1, ddof=1) + b.var(axis=1, ddof=1)) / 2
    assert variance_prior(variance, np.full(len(a), 4.0)) == pytest.approx((6, 0.04), rel=0.08)
    assert [(one_block(a, b).p_value < level).mean() for level in (0.05, 0.01)] == pytest.approx([0.05, 0.01], rel=0.15)


@pytest.mark.parametrize(("weighting", "power"), [("none", 0), ("1/x", 1), ("1/x2", 2)])
def test_a_curve_is_weighted_least_squares_and_reads_back(weighting, power):
    x = np.array([1.0, 2, 10, 50, 200, 1000])
    y = (0.1 + 2 * x - 4e-4 * x**2) * np.random.default_rng(4).lognormal(0, 0.03, 6)
    for fit, degree in (("linear", 1), ("quadratic", 2)):
        curve = fit_curve(x, y, fit, weighting)
        assert curve.response(x) == pytest.approx(np.polyval(np.polyfit(x, y, degree, w=x ** (-power / 2)), x))
        assert curve.concentration(curve.response(x)) == pytest.approx(x)
    assert np.isnan(curve.concentration(np.array([1e6]))[0])
    through_zero = fit_curve(x, y, "through-zero", weighting)
    assert (through_zero.intercept, through_zero.slope) == pytest.approx(
        (0, (x * y / x**power).sum() / (x ** (2 - power)).sum())
    )


def test_the_loq_is_the_last_level_from_the_top_before_one_fails():
    x = np.repeat([1.0, 2, 5, 10], 2)
    assert limit_of_quantification(x, np.array([1, 1, 2.6, 2.6, 5, 5, 10, 10]), 20) == 5
    assert limit_of_quantification(x, np.array([1, 1, 2, 2, 4, 6, 10, 10]), 20) == 10
