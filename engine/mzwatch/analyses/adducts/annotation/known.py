"""A user's table of known adducts, and the names that it gives to hits."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.arrays import Floats
from mzwatch.chem.masses import ELECTRON, PROTON, formula_mass
from mzwatch.errors import InputError
from mzwatch.readers.table import Column, read_table

_COLUMNS = (
    Column("Name", "text", ("Adduct", "Compound")),
    Column("Precursor", aliases=("precursor_mz", "MZ"), required=False),
    Column("Exact.Mass", aliases=("Monoisotopic mass", "Mass"), required=False),
    Column("Formula", "text", required=False),
)
_AGREEMENT_DA = 0.002
_FORMULA = re.compile(r"([A-Z][a-z]?(\[\d{1,3}\])?\d{0,4})+")


def read_known_adducts(path: Path, warnings: list[str]) -> pd.DataFrame:
    """`name` and the `mz` of [M+H]+, in m/z order. That is the Precursor, or else from the mass or the formula."""
    table = read_table(path, _COLUMNS, "table of known adducts").reindex(columns=[column.name for column in _COLUMNS])
    formula = table["Formula"].astype(object).fillna("").astype(str).str.replace(" ", "")
    cation = formula.str.endswith("+").to_numpy()
    computed = np.array([_mass(text.removesuffix("+")) for text in formula]) + np.where(cation, -ELECTRON, PROTON)
    from_mass = (table["Exact.Mass"] + PROTON).mask(cation & ~np.isnan(computed))  # of a cation, it could mean either
    mz = table["Precursor"].fillna(from_mass).fillna(pd.Series(computed, table.index))
    if not (mz > 0).any():
        remedy = "Give it one of the columns Precursor, Exact.Mass and Formula."
        raise InputError("no row of the known adducts has a mass", path=path, remedy=remedy)
    faults = {
        "formula and mass disagree by over 2 mDa; the mass was used": abs(from_mass.fillna(mz) - computed)
        > _AGREEMENT_DA,
        "there is no formula to check the mass by": (formula == "") & (formula != "").any() & (mz > 0),
        "the formula cannot be read": (formula != "") & np.isnan(computed),
        "there is no mass, so they name nothing": ~(mz > 0),
    }
    for fault, rows in faults.items():
        if rows.any():
            listed = ", ".join(map(str, table.index[rows][:60])) + (", ..." if rows.sum() > 60 else "")
            first = table["Name"][rows].iloc[0]
            warnings.append(f"{path.name}: in {rows.sum()} rows {fault}. The first is {first}; see lines {listed}.")
    return pd.DataFrame({"name": table["Name"], "mz": mz})[mz > 0].sort_values("mz", kind="stable")


def _mass(formula: str) -> float:
    from pyteomics.auxiliary import PyteomicsError

    try:
        return formula_mass(re.sub(r"D(?![a-z])", "H[2]", formula)) if _FORMULA.fullmatch(formula) else np.nan
    except (PyteomicsError, KeyError):
        return np.nan


def names_at(known: pd.DataFrame, mz: Floats, polarity: Floats, tolerance_ppm: float) -> list[str]:
    """For each ion, the names within the tolerance, nearest first. Mass alone cannot tell isomers apart."""
    listed, names = known["mz"].to_numpy(), known["name"].to_numpy()
    found = []
    for protonated in np.where(polarity < 0, mz + 2 * PROTON, mz):
        span = slice(*np.searchsorted(listed, protonated * (1 + np.array([-1, 1]) * tolerance_ppm * 1e-6)))
        found.append("; ".join(dict.fromkeys(names[span][np.argsort(abs(listed[span] - protonated), kind="stable")])))
    return found
