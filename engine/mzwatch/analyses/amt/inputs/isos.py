"""Decon2LS's and DeconTools's _isos.csv, with the _scans.csv beside it."""

from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.amt.inputs.points import Points
from mzwatch.errors import InputError
from mzwatch.readers.members import companions
from mzwatch.readers.table import ALL, Column, read_table

_SCAN = Column("scan", "integer", ("frame_num", "scan_num", "lc_scan_num"))
COLUMNS = (
    _SCAN,
    Column("charge", "integer"),
    Column("abundance"),
    Column("mz"),
    Column("fit", blanks=True),
    Column("mono_mass", aliases=("monoisotopic_mw",)),
    Column("average_mass", aliases=("average_mw",), required=False),
    Column("mono_abundance", required=False),
    Column("mono_plus2_abundance", required=False),
    Column("drift_time", required=False),
    Column("peak_index", "integer", ("index",), required=False),
)
_SCAN_COLUMNS = (
    _SCAN,
    Column("time", aliases=("scan_time", "frame_time"), required=False),
    Column("type", "integer", required=False),
    Column("num_deisotoped", required=False),
)
_LONGEST_RUN_MIN = 1500
_SLOWEST_CYCLE_MIN = 0.3


def read_isos(path: Path) -> Points:
    frame = read_table(path, COLUMNS, "isos file", allow_empty=True, ignore=ALL)
    if frame.empty:
        remedy = "The deisotoper found nothing or stopped early: check its log, and run it again."
        raise InputError("the isos file has a header but no rows", path=path, remedy=remedy)
    frame["fit"] = frame["fit"].fillna(1.0)  # DeconTools writes NaN where it could fit nothing
    if "peak_index" not in frame or frame["peak_index"].isna().any():
        frame["peak_index"] = np.arange(len(frame))
    scan_files = companions(path)
    if scan_files:
        return _with_scans(path, frame, scan_files[0])
    scans = np.unique(frame["scan"])
    warning = "there is no _scans.csv, so times are unknown and the run is taken to span its first to its last peak."
    return Points(path, frame, scans, np.full(len(scans), np.nan), [warning])


def _with_scans(path: Path, frame: pd.DataFrame, scan_file: Path) -> Points:
    table = read_table(scan_file, _SCAN_COLUMNS, "scans file", ignore=ALL).drop_duplicates("scan").sort_values("scan")
    unlisted = frame["scan"][~frame["scan"].isin(table["scan"])]
    if len(unlisted):
        problem = f"scan {unlisted.iloc[0]} is not in {scan_file.name}, which is cut short or is another run's"
        remedy = "Copy both files again, or remove the scans file."
        raise InputError(problem, path=path, place=f"line {unlisted.index[0]}", remedy=remedy)
    if "type" in table:
        table = table[~(table["type"] > 1)]
        frame = frame[frame["scan"].isin(table["scan"])]
        if frame.empty:
            raise InputError("all its peaks are from MS/MS scans", path=path, remedy="Deisotope the MS1 scans.")
    warnings = []
    if "num_deisotoped" in table:
        lost = table["num_deisotoped"][table["scan"] > frame["scan"].max()].sum()
        if lost > 0.01 * len(frame):
            warnings.append(
                f"the isos file ends at scan {frame['scan'].max()}, but {scan_file.name} counts {lost:,.0f} "
                "deisotoped peaks after it. It may be cut short."
            )
    time = table["time"].to_numpy() if "time" in table else np.full(len(table), np.nan)
    if np.isnan(time).any() or (np.diff(time) < 0).any() or (len(time) > 1 and time[0] == time[-1]):
        time = np.full(len(table), np.nan)
        warnings.append(f"the times in {scan_file.name} are missing or do not ascend, so scan numbers are used.")
    elif time[-1] > _LONGEST_RUN_MIN or (len(time) > 1 and np.median(np.diff(time)) > _SLOWEST_CYCLE_MIN):
        time = time / 60
        warnings.append(f"the times in {scan_file.name} are too large for minutes, so they were read as seconds.")
    return Points(path, frame, table["scan"].to_numpy(), time, warnings)
