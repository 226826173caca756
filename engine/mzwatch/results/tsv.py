"""Tables as UTF-8 text."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = r"^(?=[=@\t\r]|[+-](?![\d.]+(?:[eE][+-]?\d+)?$|$))"


def write_tsv(frame: "pd.DataFrame", path: Path) -> None:
    """Flags as 0/1, missing values empty, floats to 12 significant digits. Text is kept exactly."""
    flags = {name: "Int8" for name, dtype in frame.dtypes.items() if dtype.kind == "b"}
    # A lone carriage return ends a line for most readers, and csv quotes it only when told to quote all text.
    texts = (column for _, column in frame.items() if column.dtype.kind == "O")
    returns = any("\r" in "".join(map(str, column.tolist())) for column in texts)
    frame.astype(flags).to_csv(
        path,
        sep="\t",
        index=False,
        float_format="%.12g",
        lineterminator="\n",
        errors="replace",
        quoting=csv.QUOTE_NONNUMERIC if returns else csv.QUOTE_MINIMAL,
    )


def defuse(frame: "pd.DataFrame") -> "pd.DataFrame":
    """For text files that open in a spreadsheet (.csv, .xls): an apostrophe before text that would be a formula."""
    safe = frame.copy(deep=False)
    for name, dtype in frame.dtypes.items():
        if dtype.kind == "O":
            safe[name] = frame[name].astype(object).replace(_FORMULA, "'", regex=True)
    return safe
