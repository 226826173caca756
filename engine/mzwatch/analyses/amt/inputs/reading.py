"""Any kind of run: spectra, deisotoped peaks, or a table of features that another program found."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.amt.inputs import isos
from mzwatch.analyses.amt.inputs.pek import read_pek
from mzwatch.analyses.amt.inputs.points import Points
from mzwatch.analyses.amt.settings import AmtSettings
from mzwatch.analysis import Progress, part_of
from mzwatch.errors import InputError
from mzwatch.readers.grid import header_key
from mzwatch.readers.names import SPECTRA_FORMATS, format_of
from mzwatch.readers.spectra import read_run
from mzwatch.readers.table import Column, read_header, read_table
from mzwatch.signal.deisotoping import deisotope, survey_scans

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
_HIGHEST_CHARGE = 20
_WORST_FIT = 0.5


def read_input(path: Path, settings: AmtSettings, progress: Progress) -> Points | pd.DataFrame:
    """Deisotoped peaks, or the rows of a feature table."""
    kind = format_of(path)
    progress(0, f"reading {path.name}")
    if kind in SPECTRA_FORMATS:
        return _from_spectra(path, settings, progress)
    if kind == "pek":
        return read_pek(path)
    if kind != "isos":
        header = read_header(path, [*_FEATURE_COLUMNS, *isos.COLUMNS], "feature table or isos file")
        if not {"scannum", "framenum"} & set(map(header_key, header)):
            return _feature_table(path)
    return isos.read_isos(path)


def _from_spectra(path: Path, settings: AmtSettings, progress: Progress) -> Points:
    run = survey_scans(read_run(path, ms_levels=[1], centroid=True, progress=part_of(progress, 0, 0.6)))
    warnings = list(run.warnings)
    if (np.diff(run.scans.number) <= 0).any():
        run = replace(run, scans=replace(run.scans, number=np.arange(1, len(run) + 1)))
        warnings.append("its scan numbers do not ascend, so the MS1 scans were numbered from 1.")
    frame = deisotope(
        run,
        tolerance_ppm=settings.isotope_tolerance_ppm,
        max_charge=min(settings.max_charge, _HIGHEST_CHARGE),
        max_fit=min(settings.max_fit, _WORST_FIT),
        progress=part_of(progress, 0.6, 1),
    )
    frame = frame.drop(columns="rt_min").assign(peak_index=np.arange(len(frame)))
    timed = (np.diff(run.scans.rt_min) >= 0).all() and run.scans.rt_min[-1] > run.scans.rt_min[0]
    return Points(path, frame, run.scans.number, run.scans.rt_min if timed else np.full(len(run), np.nan), warnings)


def _feature_table(path: Path) -> pd.DataFrame:
    table = read_table(path, _FEATURE_COLUMNS, "feature table").dropna(axis=1, how="all")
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
