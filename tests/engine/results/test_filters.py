import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mzwatch import InputError
from mzwatch.results.filters import equality, matching_rows

FRAME = pd.DataFrame(
    {
        "peptide": ["PEPK", "a and b", ""],
        "q_value": [0.001, 0.5, np.nan],
        "mz": [301.1412, 400.0, 12.0],
        "decoy": [0, 1, 0],
    }
)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("", [0, 1, 2]),
        ("q_value<0,01", [0]),
        ("Q_VALUE != 0.5", [0]),
        ('q_value == ""', [2]),
        ("decoy = true or mz < 100 and decoy == 0", [1, 2]),
        ("(decoy = 1 or mz < 100) and not peptide ~ AND", [2]),
        ("pepk", [0]),
        ("301.14", [0]),
        ("pep mz > 1e2", [0]),
        (equality("peptide", "a and b"), [1]),
        (equality("mz", np.float64(301.1412)), [0]),
    ],
)
def test_filters_pick_their_rows(text, rows):
    assert np.flatnonzero(matching_rows(FRAME, text)).tolist() == rows


@pytest.mark.parametrize(
    ("text", "cause"),
    [("qvalue < 1", "Did you mean 'q_value'"), ("mz <", "ends too early"), ("mz > __import__('os')", "not a number")],
)
def test_a_wrong_filter_says_why(text, cause):
    with pytest.raises(InputError, match=cause):
        matching_rows(FRAME, text)


@given(
    st.lists(st.sampled_from(["mz", "peptide", "<", "==", "~", "(", ")", "not", "or", "1", '"', "''", "!"]), max_size=8)
)
def test_any_filter_gives_rows_or_our_error(words):
    try:
        assert matching_rows(FRAME, " ".join(words)).shape == (3,)
    except InputError as error:
        assert str(error)
