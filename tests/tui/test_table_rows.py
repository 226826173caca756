import pandas as pd
import pytest

from mzwatch.results.model import Table
from mzwatch_tui.table_rows import TableRows


@pytest.mark.parametrize("last", ["é", "é" * 100], ids=["short", "long"])
def test_text_sorts_whatever_its_case_with_ties_kept_and_blanks_last(last):
    rows = TableRows.of(Table("Names", pd.DataFrame({"name": ["b", "", last, "A", "B", "ab", ""]})))
    assert rows.arranged("", ("name", False)).order.tolist() == [3, 5, 0, 4, 2, 1, 6]
    assert rows.arranged("", ("name", True)).order.tolist() == [2, 0, 4, 5, 3, 1, 6]
    assert rows.arranged("nothing", ("name", True)).order.tolist() == []
