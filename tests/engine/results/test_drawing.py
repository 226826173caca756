import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mzwatch import Series
from mzwatch.results import drawing


@pytest.mark.parametrize("kind", ["line", "sticks"])
@given(at=st.integers(0, 99_999))
def test_a_peak_one_point_wide_survives_any_reduction(kind, at):
    y = np.ones(100_000)
    y[at] = 50
    series = Series("", np.arange(100_000.0), y, kind)
    reduced = drawing.reduce(series, (0, 99_999), 80)
    assert (len(reduced.x) < 170, reduced.y.max()) == (True, 50)
    assert drawing.column_spans(series, (0, 99_999), 80)[1].max() == 50


def test_a_line_is_drawn_where_the_view_lies_between_two_of_its_points():
    low, high = drawing.column_spans(Series("", np.array([0.0, 10]), np.array([0.0, 10])), (4, 6), 2)
    assert (low.tolist(), high.tolist()) == ([4, 5], [5, 6])


@given(low=st.floats(-1e9, 1e9), share=st.floats(1e-9, 10), most=st.integers(2, 12))
def test_ticks_lie_in_the_range_and_read_as_their_values(low, share, most):
    high = low + max(abs(low), 1e-6) * share
    ticks = drawing.ticks((low, high), most)
    assert len({label for _, label in ticks}) == len(ticks) <= most + 1
    assert [float(label) for _, label in ticks] == pytest.approx([value for value, _ in ticks], abs=(high - low) * 1e-3)
