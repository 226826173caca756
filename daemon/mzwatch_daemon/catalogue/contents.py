"""What one result holds: the names and m/z values of its accepted rows, each with its main quantity."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.results.columns import label_of, main_columns, row_names, strongest_first
from mzwatch.results.filters import matching_rows
from mzwatch.results.model import Table
from mzwatch.results.stored import StoredResult
from mzwatch_daemon.catalogue.store import Contents, Source

# The field's usual headings, which serve where a table does not say which of its columns name an analyte.
_NAME_COLUMNS = (
    *("analyte", "peptide", "modified_peptide", "sequence", "compound", "transition_group_id", "name", "names"),
    *("formula", "protein", "proteins", "gene"),
)
_MZ_COLUMNS = ("mz", "precursor_mz")
_NO_NAME = re.compile(r"(?!.*[^\W\d_]{4})(?=.*\d\.\d)|[\d\W]*$")
"""An analyte that is called by its m/z or by a number. Every result has its own, and the m/z finds it."""


def contents_of(folder: Path) -> Contents:
    """A name is entered under the first table whose rows it names, and under `quantities`. So is an m/z."""
    result = StoredResult(folder)
    contents = Contents([], [])
    named: set[str] = set()
    mentions: dict[str, Source] = {}
    for name, table, rows in _tables_of_analytes(result):
        quantity = next((column for column in main_columns(table)[:1] if rows[column].dtype.kind in "iuf"), "")
        label = label_of(quantity, result.labels, name)
        unit = label.unit or (str(rows["unit"].iat[0]) if "unit" in rows and rows["unit"].nunique() == 1 else "")
        source = Source(name, label.text, unit)
        subject = table.analyte or next((column for column in row_names(table) if column in _NAME_COLUMNS), "")
        values = rows[quantity].astype(float) if quantity else pd.Series(np.nan, rows.index)
        if subject:
            found = [(text, value) for text, value in _typical(rows, subject, values).items() if _is_name(text)]
            contents.names.extend((text, source, v) for text, v in found if name == "quantities" or text not in named)
            named.update(text for text, _ in found)
        for column in dict.fromkeys((*(table.names if table.analyte else ()), *_NAME_COLUMNS)):
            if column in rows and column not in (subject, "run") and rows[column].dtype.kind not in "biuf":
                for cell in rows[column].unique():
                    for text in filter(_is_name, map(str.strip, cell.split(";"))):
                        mentions.setdefault(text, Source(name, "", ""))
        if (mz := table.mz or next((column for column in _MZ_COLUMNS if column in rows), "")) and (
            table.mz or not contents.masses
        ):
            contents.masses.extend(_masses(rows, mz, subject, values, source))
    contents.names.extend((text, source, np.nan) for text, source in mentions.items() if text not in named)
    return contents


def _tables_of_analytes(result: StoredResult) -> Iterator[tuple[str, Table, pd.DataFrame]]:
    """With their accepted rows, strongest first. Diagnostics, such as unmapped transitions, hold no finding."""
    says_which = any(result.roles(name).get(role) for name in result.table_titles for role in ("analyte", "mz"))
    for name in result.table_titles:
        roles = result.roles(name)
        may_hold = roles.get("analyte") or roles.get("mz") or set(roles.get("names", ())) & set(_NAME_COLUMNS)
        if name in ("decisions", "rejected", "mapping") or (says_which and not may_hold):
            continue
        table = result.table(name)
        if not (table.analyte or table.mz or table.accepted or main_columns(table)):
            continue
        kept = matching_rows(table.frame, table.accepted)
        if "review" in table.frame and "run" in table.frame:
            kept = kept & ~table.frame["review"].str.contains("rejected|absent").to_numpy(bool)
        if kept.any():
            yield name, table, table.frame.iloc[strongest_first(table, np.flatnonzero(kept))]


def _is_name(text: object) -> bool:
    return isinstance(text, str) and not _NO_NAME.match(text)


def _typical(rows: pd.DataFrame, subject: str, values: pd.Series) -> pd.Series:
    """By analyte: the median over the runs of its strongest row, or of its first channel."""
    if "channel" in rows:  # the other channels would stand in for it in some runs only
        values = values.where(rows["channel"] == rows["channel"].loc[rows.index.min()])
        rows = rows.loc[values.isna().sort_values(kind="stable").index]
    first = rows.drop_duplicates([subject, *(["run"] if "run" in rows else [])])
    return values[first.index].groupby(first[subject], sort=False).median()


def _masses(
    rows: pd.DataFrame, mz: str, subject: str, values: pd.Series, source: Source
) -> Iterator[tuple[float, str, Source, float]]:
    """An analyte's repeats at one m/z, in other spectra or runs, are entered once."""
    ions = pd.DataFrame({"mz": rows[mz], "name": rows[subject].astype(str) if subject else "", "value": values})
    ions = ions[(ions["mz"] > 0) & (ions["mz"] < 1e9)]
    near = ions["mz"].round(2).where(ions["name"] != "", ions["mz"].round(4))
    for at, name, value in ions[~ions.assign(mz=near).duplicated(["mz", "name"])].itertuples(index=False):
        yield at, name if _is_name(name) else "", source, value
