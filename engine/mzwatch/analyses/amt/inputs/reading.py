"""Any kind of run: spectra, deisotoped peaks, or a table of features that another program found."""

from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.amt.inputs import isos
from mzwatch.analyses.amt.inputs.pek import read_pek
from mzwatch.analyses.amt.inputs.points import Points
from mzwatch.analyses.amt.inputs.spectra import read_spectra
from mzwatch.analyses.amt.settings import AmtSettings
from mzwatch.analysis import Progress
from mzwatch.errors import InputError
from mzwatch.readers.grid import header_key
from mzwatch.readers.names import SPECTRA_FORMATS, format_of
from mzwatch.readers.table import ALL, Column, read_header, read_table

_FEATURE_COLUMNS = (
    Column("feature_id", "integer", ("UMCIndex", "UMCID", "Feature_Index"), required=False),
    Column("mono_mass", aliases=("UMCMonoMW", "ClassMass", "Monoisotopic_Mass", "mass")),
    Column("scan", "integer", ("ScanClassRep",), required=False),
    Column("scan_start", "integer", required=False),
    Column("scan_end", "integer", required=False),
    Column("rt_min", required=False),
    Column("net", aliases=("NETClassRep",), required=False),
    Column("abundance", aliases=("UMCAbundance", "ClassAbundance"), required=False),
    Column("mz", aliases=("UMCMZForChargeBasis", "ClassMZ", "Class_Rep_MZ"), required=False),
    Column("charge", "integer", ("ClassStatsChargeBasis", "Class_Rep_Charge"), required=False),
    Column("points", "integer", ("UMCMemberCount",), required=False),
    Column("run", "text", required=False),
)
_EXPORT_HEADERS = {"umcindex", "umcid", "featureindex", "calibratedmass"}
"""By these a program's export is known, whose other columns nobody expects to be used."""


def read_input(path: Path, settings: AmtSettings, progress: Progress) -> tuple[str, list[Points] | pd.DataFrame]:
    """What the file holds (spectra, peaks or features), and its deisotoped peaks by scan type, or its features."""
    kind = format_of(path)
    progress(0, f"reading {path.name}")
    if kind in SPECTRA_FORMATS:
        return "spectra", read_spectra(path, settings, progress)
    if kind == "pek":
        return "peaks", [read_pek(path)]
    if kind != "isos":
        header = read_header(path, [*_FEATURE_COLUMNS, *isos.COLUMNS], "feature table or isos file")
        if not {"scannum", "framenum"} & set(map(header_key, header)):
            return "features", _feature_table(path, header)
    return "peaks", [isos.read_isos(path)]


def _feature_table(path: Path, header: list[str]) -> pd.DataFrame:
    ignore = ALL if _EXPORT_HEADERS & set(map(header_key, header)) else ()
    table = read_table(path, _FEATURE_COLUMNS, "feature table", ignore=ignore).dropna(axis=1, how="all")
    if "run" in table and table.pop("run").nunique() > 1:
        raise InputError("it holds the features of several runs", path=path, remedy="Save each run's rows to a file.")
    time = next((name for name in ("rt_min", "scan", "net") if name in table), None)
    if time is None:
        remedy = "Add a column scan (or ScanClassRep), rt_min or net (or NETClassRep)."
        raise InputError("the feature table does not say when the features elute", path=path, remedy=remedy)
    faults = {f"the {name} is missing": table[name].isna() for name in (time, "feature_id") if name in table}
    faults["the mass is not positive"] = table["mono_mass"] <= 0
    if "feature_id" in table:
        table = table.drop_duplicates()  # VIPER's export repeats a feature for each of its matches
        faults["another feature has the same id"] = table["feature_id"].duplicated()
    else:
        table["feature_id"] = np.arange(len(table))
    for problem, rows in faults.items():
        if rows.any():
            raise InputError(problem, path=path, place=f"line {rows.idxmax()}", remedy="Correct or remove the row.")
    return table.reset_index(drop=True)
