"""Tables as UTF-8 text."""

import csv
import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

_ROWS_AT_ONCE = 20_000
_FORMULA = r"^(?=[=@\t\r]|[+-](?![\d.]+(?:[eE][+-]?\d+)?$|$))"


def write_tsv(frame: "pd.DataFrame", path: Path) -> None:
    """Flags as 0/1, missing values empty, floats to 12 significant digits. Text is kept exactly."""
    flags = {name: "Int8" for name, dtype in frame.dtypes.items() if dtype.kind == "b"}
    # A lone carriage return ends a line for most readers, and csv quotes it only when told to quote all text.
    texts = (column for _, column in frame.items() if column.dtype.kind == "O")
    returns = any("\r" in "".join(map(str, column.tolist())) for column in texts)
    quoting = csv.QUOTE_NONNUMERIC if returns else csv.QUOTE_MINIMAL
    with path.open("w", encoding="utf-8", errors="replace", newline="") as file:
        for first in range(0, max(len(frame), 1), _ROWS_AT_ONCE):
            part = _spelt_floats(frame.iloc[first : first + _ROWS_AT_ONCE].astype(flags))
            part.to_csv(file, sep="\t", index=False, header=not first, lineterminator="\n", quoting=quoting)


def _spelt_floats(frame: "pd.DataFrame") -> "pd.DataFrame":
    """pandas would take three times as long to format them."""
    for at, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "f":
            values = column.to_numpy(float, na_value=math.nan).tolist()
            frame.isetitem(at, np.array([f"{value:.12g}" if value == value else "" for value in values], object))
    return frame


def defuse(frame: "pd.DataFrame") -> "pd.DataFrame":
    """For text files that open in a spreadsheet (.csv, .xls): an apostrophe before text that would be a formula."""
    safe = frame.copy(deep=False)
    for name, dtype in frame.dtypes.items():
        if dtype.kind == "O":
            safe[name] = frame[name].astype(object).replace(_FORMULA, "'", regex=True)
    return safe
