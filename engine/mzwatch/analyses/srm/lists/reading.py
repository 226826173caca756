"""Read any transition list into one form: every mMap column, with groups, labels and names filled in."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.lists.columns import COLUMNS
from mzwatch.analyses.srm.lists.traml import read_traml
from mzwatch.errors import InputError
from mzwatch.readers.source import chunks
from mzwatch.readers.table import read_table

GROUP = ["transition_group_id", "decoy", "decoy_algorithm"]
"""What the transitions of one group share. mGen's decoys may keep their target's id."""

_NOT_TEXT = ("NA", "N/A", "#N/A", "NaN", "nan")
_POLARITIES = {"": "", "+": "+", "1": "+", "+1": "+", "pos": "+", "positive": "+"}
_POLARITIES |= {"-": "-", "\u2212": "-", "-1": "-", "neg": "-", "negative": "-"}
_ANSWERS = dict.fromkeys(("", "1", "1.0", "true", "yes", "wahr", "vrai"), True)
_ANSWERS |= dict.fromkeys(("0", "0.0", "false", "no", "falsch", "faux"), False)
_LABELS = {"": "light", "l": "light", "h": "heavy", "m": "medium"}
_MODIFICATION = r"\[[^\]]*\]|\((?:[^()]|\([^()]*\))*\)"
_ISOTOPE_LABEL = re.compile(
    r"[\[(](?:\+?(?:[4-8]|10)(?:\.0\d*)?|unimod:(?:188|259|267|268|481|695)|label:(?:[^()\[\]]|\(\d+\))*)[\])]", re.I
)


@dataclass(frozen=True)
class TransitionList:
    path: Path
    rows: pd.DataFrame
    """All of `COLUMNS`, in the file's order. Polarity is "+", "-" or ""; `fragment` is a label such as "y7"."""
    warnings: list[str]


def read_list(path: Path, *, keep_others: bool = False) -> TransitionList:
    """With `keep_others`, columns that mean nothing here come along as text."""
    is_xml = b"<TraML" in next(chunks(path, size=2**13), b"").replace(b"\0", b"") or ".traml" in path.name.lower()
    rows = read_traml(path) if is_xml else read_table(path, COLUMNS, "transition list", keep_others=keep_others)
    rows = _complete(rows, path)
    rows["isotope"] = _labels(rows)
    rows["fragment"] = _fragments(rows)
    rows["transition_group_id"] = _group_ids(rows)
    rows["transition_group_id"] = _join_labelled_groups(rows)
    repeated = rows.duplicated([*GROUP, "isotope", "Q1", "Q3", "CE", "polarity"])
    warnings = []
    if repeated.any():
        warnings.append(
            f"{path.name}: {repeated.sum()} rows repeat a transition of their group and are left out "
            f"(the first is line {repeated.idxmax()})."
        )
    rows = rows[~repeated].reset_index(drop=True)
    rows["transition_name"] = _names(rows)
    return TransitionList(path, rows, warnings)


def _complete(rows: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Add the columns that the file lacks, and refuse values that cannot be meant."""
    marks_decoys = "decoy" in rows
    for column in COLUMNS:
        if column.name not in rows:
            rows[column.name] = {"text": "", "flag": False}.get(column.kind, np.nan)
        elif column.kind == "text":
            rows[column.name] = rows[column.name].mask(rows[column.name].isin(_NOT_TEXT)).fillna("")
    if not marks_decoys:
        for name in ("transition_group_id", "protein_name"):
            rows["decoy"] |= rows[name].str.match(r"(?i)decoys?(_|$)")

    def refuse(wrong: pd.Series, name: str, problem: str) -> None:
        if wrong.any():
            place = f"line {wrong.idxmax()}, column '{name}'"
            value = str(rows[name][wrong].iloc[0])[:40]
            raise InputError(f"'{value}' {problem}", path=path, place=place, remedy="Correct it, or remove the row.")

    for name in ("Q1", "Q3"):
        refuse(~rows[name].between(1, 1e5), name, "is not an m/z between 1 and 100,000")
    for name in ("prec_z", "frg_z", "frg_nr"):
        refuse((rows[name].abs() > 10_000) | (rows[name] % 1 > 0), name, "is not a small whole number")
    for name, meanings in (("polarity", _POLARITIES), ("quantitative", _ANSWERS)):
        meant = rows[name].str.lower().map(meanings)
        refuse(meant.isna(), name, "is neither " + ("+ nor -" if name == "polarity" else "true nor false"))
        rows[name] = meant
    negative = (rows.prec_z < 0) | rows.adduct.str.contains(r"\]\d*-$|^\[?M-H\]?$")
    rows["polarity"] = rows.polarity.mask(negative & (rows.polarity == ""), "-")
    rows["quantitative"] = rows.quantitative.astype(bool)
    rows["Tr_recalibrated"] = rows.Tr_recalibrated.where(rows.Tr_recalibrated > 0)
    rows["relative_intensity"] = rows.relative_intensity.where(rows.relative_intensity >= 0)
    plain = rows.modified_sequence.str.replace(f"{_MODIFICATION}|[^A-Z]", "", regex=True)
    rows["sequence"] = rows.sequence.mask(rows.sequence == "", plain)
    return rows


def _labels(rows: pd.DataFrame) -> pd.Series:
    """The label in lower case. Lists without the column often end a transition's name with it."""
    from_name = rows.transition_name.str.lower().str.extract(r"[._ -](light|heavy)$")[0].fillna("")
    return rows.isotope.str.lower().mask(rows.isotope == "", from_name).replace(_LABELS)


def _whole(numbers: pd.Series, prefix: str = "") -> pd.Series:
    return pd.Series(["" if np.isnan(one) else f"{prefix}{one:.0f}" for one in numbers], numbers.index, dtype=str)


def _fragments(rows: pd.DataFrame) -> pd.Series:
    ion = (rows.frg_type + _whole(rows.frg_nr)).where((rows.frg_type != "") & (rows.frg_nr > 0), "")
    label = ion.mask(ion == "", rows.fragment)
    charge = _whole(rows.frg_z.where(rows.frg_z > 1), "^")
    return label.mask((label != "") & ~label.str.contains("^", regex=False), label + charge)


def analytes(rows: pd.DataFrame) -> pd.Series:
    """The peptide or molecule of each row, without its isotope label."""
    modified = rows.modified_sequence
    modified = modified.mask(rows.isotope != "light", modified.str.replace(_ISOTOPE_LABEL, "", regex=True))
    peptide = modified.mask(modified == "", rows.sequence)
    return peptide.mask(peptide == "", rows.compound)


def _group_ids(rows: pd.DataFrame) -> pd.Series:
    """The list's own ids; else analyte and charge, with Q1 and then the time where these alone do not tell."""
    q1 = rows.Q1.map("{:.2f}".format)
    name = analytes(rows)
    made = name.mask(name == "", q1) + _whole(rows.prec_z, ".") + rows.polarity.where(rows.prec_z.isna(), "")
    made = made.mask(rows.decoy & ~made.str.upper().str.startswith("DECOY"), "DECOY_" + made)
    made = made.mask(rows.Q1.groupby([made, rows.isotope]).transform(np.ptp) > 0.5, made + "@" + q1)
    times = rows.Tr_recalibrated.groupby([made, rows.isotope])
    unnamed_twins = (name == "") & (times.transform("nunique") > 1)
    made = made.mask(unnamed_twins, made + rows.Tr_recalibrated.map("@{:g}min".format))
    return rows.transition_group_id.mask(rows.transition_group_id == "", made)


def _join_labelled_groups(rows: pd.DataFrame) -> pd.Series:
    """Give a labelled form that has a group of its own the id of its light form, where just one fits."""
    ids = rows.transition_group_id
    if (rows.isotope == "light").all():
        return ids
    alone = rows[rows.groupby(GROUP).isotope.transform("nunique") == 1].assign(analyte=analytes(rows))
    alone = alone.drop_duplicates(GROUP).fillna({"prec_z": 0})
    renamed: dict[tuple[str, bool], str] = {}
    for key in ("sequence", "analyte"):
        for (_, _, decoy), forms in alone[alone[key] != ""].groupby([key, "prec_z", "decoy"]):
            if forms.isotope.is_unique and (light := forms.transition_group_id[forms.isotope == "light"]).size:
                renamed |= {(group, decoy): light.iloc[0] for group in forms.transition_group_id}
    return pd.Series([renamed.get(key, key[0]) for key in zip(ids, rows.decoy, strict=True)], rows.index, dtype=str)


def fragment_labels(rows: pd.DataFrame) -> pd.Series:
    """A short name for each transition: its fragment, or else its Q3."""
    return rows.fragment.mask(rows.fragment == "", rows.Q3.map("{:.2f}".format))


def _names(rows: pd.DataFrame) -> pd.Series:
    made = rows.transition_group_id + "." + fragment_labels(rows) + "." + rows.isotope
    names = rows.transition_name.mask(rows.transition_name == "", made)
    copy = rows.assign(name=names).groupby([*GROUP, "name"]).cumcount()
    return names.mask(copy > 0, names + "#" + (copy + 1).astype(str))
