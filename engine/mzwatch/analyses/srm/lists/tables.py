"""Lists as text or xlsx: mMap, Skyline, OpenSWATH, DIA-NN, El-MAVEN, and the four vendors' method tables."""

import re
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.lists.columns import COLUMNS, HARMLESS, INDIRECT
from mzwatch.analyses.srm.lists.names import split_transition_ids
from mzwatch.errors import InputError
from mzwatch.readers.grid import Grid, find_grid, header_key
from mzwatch.readers.table import Column, read_table, typed_columns
from mzwatch.readers.text import read_text
from mzwatch.readers.xlsx import sheets_as_text

_WHAT = "transition list"
_SCIEX = (Column("Q1"), Column("Q3"), Column("Tr_recalibrated"), Column("ID", "text"))
_NAMES = ("transition_group_id", "sequence", "modified_sequence", "compound")


def read_list_table(path: Path, warnings: list[str], *, keep_others: bool) -> pd.DataFrame:
    """Those of COLUMNS that the table has or implies, with its marks of internal standards and of neutral losses."""
    harmless = [*HARMLESS, *(alias for column in COLUMNS for alias in column.aliases)]
    try:
        rows = read_table(path, (*COLUMNS, *INDIRECT), _WHAT, keep_others=keep_others, ignore=harmless)
    except InputError as error:
        if "no header" not in error.problem or (bare := _without_header(path, warnings)) is None:
            raise
        rows = bare
    else:
        _past_switched_off_time(rows, path)
    if len(rows) > 2 and np.allclose(rows[["Q1", "Q3"]].iloc[:-1].sum(), rows[["Q1", "Q3"]].iloc[-1], rtol=1e-5):
        warnings.append(f"{path.name}: the last row holds the sums of the others, and is left out.")
        rows = rows.iloc[:-1].copy()
    if (sim := rows.Q3 == 0).any() and not sim.all():
        warnings.append(
            f"{path.name}: {sim.sum()} rows have a product m/z of 0, as El-MAVEN marks SIM, and are left out "
            f"(the first is line {sim.idxmax()})."
        )
        rows = rows[~sim].copy()
    _times(rows)
    unnamed = not any(name in rows and (rows[name] != "").any() for name in _NAMES)
    if unnamed and "ID" in rows and not rows.ID.str.fullmatch(r"[\d.]*").all():
        rows = split_transition_ids(rows).drop(columns="ID")
    if "ExcludeFromAssay" in rows and "quantitative" not in rows:
        rows["quantitative"] = np.where(rows.ExcludeFromAssay, "false", "true")
    if "Replicate Name" in rows:
        rows = _once_for_all_replicates(rows)
    used_up = [column.name for column in INDIRECT if column.name not in ("ID", "ISTD?", "FragmentLossType")]
    return rows.drop(columns=used_up, errors="ignore")


def _past_switched_off_time(rows: pd.DataFrame, path: Path) -> None:
    """OpenSWATH's users switch a column off by ending its header in underscores, which headers otherwise ignore."""
    (time,) = (column for column in COLUMNS if column.name == "Tr_recalibrated")
    if time.name in rows and (grid := find_grid(path, {key: 1 for column in COLUMNS for key in column.keys})):
        found = [at for key in time.keys for at, header in enumerate(grid.header) if header_key(header) == key]
        in_use = [at for at in found if not grid.header[at].endswith("_")]
        if in_use and in_use[0] != found[0]:
            rows[time.name] = typed_columns(grid, {in_use[0]: time})[time.name]


def _times(rows: pd.DataFrame) -> None:
    """Minutes, from whatever says them. Times below zero, other than -1 for none, are on an iRT scale."""
    if "Tr_recalibrated" not in rows:
        if "RT (s)" in rows:
            rows["Tr_recalibrated"] = rows["RT (s)"] / 60
        elif "Start Time (min)" in rows and "End Time (min)" in rows:
            windows = rows[["Start Time (min)", "End Time (min)"]]
            if len(windows.drop_duplicates()) > 1:  # else it is the whole run
                rows["Tr_recalibrated"] = windows.mean(axis=1, skipna=False)
    elif "iRT" not in rows and ((rows.Tr_recalibrated < 0) & (rows.Tr_recalibrated != -1)).any():
        rows["iRT"] = rows.pop("Tr_recalibrated")


def _once_for_all_replicates(rows: pd.DataFrame) -> pd.DataFrame:
    """A Skyline report of results has each transition once for each replicate, with the time found there."""
    precursor = [rows[name].fillna("") for name in (*_NAMES, "decoy", "Q1") if name in rows]
    if "Tr_recalibrated" in rows:
        rows = rows.assign(Tr_recalibrated=rows.Tr_recalibrated.groupby(precursor).transform("median"))
    return rows[~rows.duplicated([column.name for column in COLUMNS if column.name in rows])].copy()


def _without_header(path: Path, warnings: list[str]) -> pd.DataFrame | None:
    """Analyst's own layout: Q1, Q3, a retention or dwell time, the ID, and the source's voltages."""
    sheets = sheets_as_text(path) if zipfile.is_zipfile(path) else {"": read_text(path)}
    sheet, text = next(iter(sheets.items()), ("", ""))
    lines = text.split("\n", 60)[:60]
    found = next(((line, mark) for line in lines for mark in "\t;|," if _is_a_row(line.split(mark))), None)
    if found is None:
        return None
    separator, width = found[1], found[0].count(found[1]) + 1
    # A title is passed over, but not a first row with a fault in it.
    first = next(at for at, line in enumerate(lines) if sum(bool(cell.strip()) for cell in line.split(separator)) >= 3)
    header = [f"column {at + 1}" for at in range(width)]
    grid = Grid(path, sheet, header, first, separator, text.split("\n", first)[-1].encode())
    rows = typed_columns(grid, dict(enumerate(_SCIEX)))
    if rows.Tr_recalibrated.nunique() > 1:
        return rows
    warnings.append(f"{path.name}: the third column is the same in every row, and is taken as dwell time.")
    return rows.drop(columns="Tr_recalibrated")


def _is_a_row(cells: list[str]) -> bool:
    numbers = [bool(re.fullmatch(r'[ "+]*\d+([.,]\d*)?([eE][+-]?\d+)?[ "]*', cell)) for cell in cells[:4]]
    return numbers == [True, True, True, False]
