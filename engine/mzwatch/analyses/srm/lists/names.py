"""What vendors' lists put into a name: the label, the charge, the protein and the fragment."""

import difflib
import re
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.chem.notations import TAG
from mzwatch.errors import InputError

_LABELS = {"": "light", "l": "light", "h": "heavy", "m": "medium"}
_LABEL = r"light|medium|heavy\d?"
_LABEL_IN_NAME = rf"(?i)^(?P<name>.+?)(?:[._ ]| ?\()(?P<label>{_LABEL})\)?$"
_SKYLINE_ID = (
    rf"^(?P<protein>.*?)\.(?P<peptide>(?:{TAG})?(?:[A-Z](?:{TAG})*)+)\.\+?(?P<charge>\d{{1,2}})?"
    r"(?P<fragment>(?:[abcxyz]\d+|precursor)[^.+]*(?:\.\d+)?)(?:\+(?P<fragment_charge>\d))?(?:\.(?P<label>[^.]+))?$"
)
_TRANSITION_MARK = r"(?i)[ _.-]*(?:quan\w*|qual\w*|[abyq]?\d+(?:\.\d+)?)(?:[ _.-]*\d)?$"
_HEAVY_ATOMS = r"(?:(?:U-?)?(?:\[?(?:13C|15N|2H|18O)\d*\]?|[dD]\d{1,2})[,_-]?)+"
_STANDARD_MARK = re.compile(
    rf"^{_HEAVY_ATOMS}[ _-]|[ _-]*\(?(?:{_HEAVY_ATOMS}|IS|ISTD|SIL)\)?(?:[ _-]+\(?IS(?:TD)?\)?)?$"
)
_HEAVY_TERMINUS_DA = {"K": (8.0142, 6.0201), "R": (10.0083, 6.0201)}


def split_transition_ids(rows: pd.DataFrame) -> pd.DataFrame:
    """Sciex names each transition: ``protein.PEPTIDE.+2y7.light``, or ``Caffeine 1`` and ``Caffeine 2``."""
    parts = rows.ID.str.extract(_SKYLINE_ID)
    names = rows.ID.str.extract(_LABEL_IN_NAME)
    name = names["name"].fillna(rows.ID)
    stem = name.str.replace(_TRANSITION_MARK, "", regex=True)
    alike = [stem, rows.Q1.round(1), rows.get("Tr_recalibrated", rows.Q1 * 0).fillna(0)]
    shared = stem[rows.Q3.groupby(alike).transform("nunique") > 1]
    numbered = (
        stem.isin(shared) & (stem != "") & (rows.Q1.groupby([stem, names["label"].fillna("")]).transform(np.ptp) < 0.5)
    )
    found = {
        "transition_name": rows.ID,
        "compound": name.mask(numbered, stem).where(parts.peptide.isna(), ""),
        "modified_sequence": parts.peptide.fillna(""),
        "protein_name": parts.protein.fillna(""),
        "prec_z": parts.charge.astype(float),
        "fragment": parts.fragment.fillna(""),
        "frg_z": parts.fragment_charge.astype(float),
        "isotope": parts.label.fillna(names["label"]).fillna(""),
    }
    return rows.assign(
        **{key: value for key, value in found.items() if key not in rows or key in ("compound", "modified_sequence")}
    )


def with_labels(rows: pd.DataFrame, path: Path) -> pd.DataFrame:
    """With `isotope` in lower case in every row, and the names freed of label and charge.

    A label comes from its column, else from the end of a name, else from a mark as internal standard.
    """
    rows = rows.copy()
    label = rows.isotope.str.lower()
    for column, pattern in (
        ("compound", r"^(.+?) ?\(\+(\d{1,2})\)$"),
        ("modified_sequence", r"^(.*[A-Z\])])\.(\d{1,2})$"),
    ):
        charged = rows[column].str.extract(pattern)
        rows[column] = charged[0].fillna(rows[column])
        rows["prec_z"] = rows.prec_z.fillna(charged[1].astype(float))
    named = rows.compound.str.extract(_LABEL_IN_NAME)
    rows["compound"] = named["name"].fillna(rows.compound)
    label = label.mask(label == "", named["label"].str.lower().fillna(""))
    label = label.mask(label == "", rows.transition_name.str.lower().str.extract(r"[._ -](light|heavy)$")[0].fillna(""))
    if "ISTD?" in rows:
        marked = rows.pop("ISTD?")
        label = label.mask((label == "") & marked, "heavy")
        stem = rows.compound[marked].map(lambda name: without_standard_mark(name).casefold())
        analytes = {name.casefold(): name for name in rows.compound[~marked]}
        rows["compound"] = stem.map(analytes).reindex(rows.index).fillna(rows.compound).astype(str)
    elif (label == "").all():
        label = label.mask(_heavy_by_mass(rows), "heavy")
    rows["isotope"] = label.replace(_LABELS)
    _refuse_slips(rows.isotope, path)
    return rows


def without_standard_mark(name: str) -> str:
    """Caffeine, for Caffeine-d9, 13C3-Caffeine or Caffeine IS."""
    return _STANDARD_MARK.sub("", name[:300])


def _heavy_by_mass(rows: pd.DataFrame) -> pd.Series:
    """A tryptic peptide that is listed at two precursor m/z, a heavy lysine or arginine apart, is light and heavy."""
    name = rows.modified_sequence.mask(rows.modified_sequence == "", rows.sequence)
    name = name.mask(name == "", rows.compound)
    listed = pd.DataFrame({"name": name, "Q1": rows.Q1})
    ions = listed[(rows.transition_group_id == "") & ~rows.decoy].drop_duplicates()
    ions = ions[ions.groupby("name").Q1.transform("size").between(2, 20)]
    ions = ions[ions.name.str.fullmatch(rf"(?:[A-Z](?:{TAG})*){{5,}}[KR]").astype(bool)]
    pairs = ions.merge(ions, on="name", suffixes=("", "_lighter"))
    labels = np.array([_HEAVY_TERMINUS_DA[peptide[-1]] for peptide in pairs.name]).reshape(-1, 2, 1)
    misfit = np.abs(labels / np.arange(1, 5) - (pairs.Q1 - pairs.Q1_lighter).to_numpy()[:, None, None])
    heavy = pairs.loc[(misfit < 0.02).any(axis=(1, 2)), ["name", "Q1"]]
    return pd.Series(pd.MultiIndex.from_frame(listed).isin(pd.MultiIndex.from_frame(heavy)), rows.index)


def _refuse_slips(labels: pd.Series, path: Path) -> None:
    """A mistyped label would become a form of its own, and take its transition out of the sum."""
    for label in labels.unique():
        near = difflib.get_close_matches(label, ("light", "heavy", "medium"), n=1, cutoff=0.75)
        if near and label.isalpha() and not label.startswith(near[0]):
            place = f"line {(labels == label).idxmax()}, column 'isotope'"
            raise InputError(f"'{label}' is no label", path=path, place=place, remedy=f"Did you mean '{near[0]}'?")
