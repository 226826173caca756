import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mzwatch.stats.qvalues import q_values


@given(st.lists(st.tuples(st.integers(0, 8), st.booleans()), max_size=40), st.sampled_from([1, 4]))
def test_q_values_equal_the_definition_with_ties(rows, ratio):
    score, decoy = np.array([row[0] for row in rows], float), np.array([row[1] for row in rows], bool)

    def fdr(cutoff):
        targets = (~decoy & (score >= cutoff)).sum()
        return min(((decoy & (score >= cutoff)).sum() + 1) / ratio / targets, 1) if targets else 1

    expected = [min(fdr(cutoff) for cutoff in score if cutoff <= own) for own in score]
    np.testing.assert_allclose(q_values(score, decoy, decoys_per_target=ratio), expected)


def test_a_row_without_a_score_has_no_q_value_and_does_not_count():
    np.testing.assert_equal(q_values(np.array([2, np.nan, 1]), np.array([False, True, False])), [0.5, np.nan, 0.5])
