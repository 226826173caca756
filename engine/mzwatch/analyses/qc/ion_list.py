"""The table of reference ions."""

import math
from pathlib import Path

from pydantic import ValidationError

from mzwatch.analyses.qc.settings import Ion, QcSettings, name_clash
from mzwatch.errors import InputError
from mzwatch.readers.table import Column, read_table

_WHAT = "list of reference ions"
_COLUMNS = (
    Column("name", "text", ("compound", "compound name", "molecule name", "peptide", "sequence", "ion"), False),
    Column("mz", aliases=("precursor mz", "precursor", "q1")),
    Column("rt_min", aliases=("rt", "retention time", "retention time min", "explicit retention time"), required=False),
    Column("product_mz", aliases=("product", "fragment mz", "q3"), required=False),
    Column("polarity", "text", required=False),
)
_POLARITIES = {
    **dict.fromkeys(("+", "+1", "1", "pos", "positive"), "positive"),
    **dict.fromkeys(("-", "\u2212", "-1", "neg", "negative"), "negative"),
    "": None,
}


def reference_ions(settings: QcSettings) -> list[Ion]:
    if not settings.ions_file:
        return list(settings.ions)
    ions = [*read_ions(settings.ions_file), *settings.ions]
    if clash := name_clash(ions):
        raise InputError(clash, path=settings.ions_file, remedy="Give each its own name.")
    return ions


def read_ions(path: Path) -> list[Ion]:
    ions = []
    for line, row in read_table(path, _COLUMNS, _WHAT).to_dict("index").items():
        values = {key: value for key, value in row.items() if isinstance(value, str) or not math.isnan(value)}
        polarity = values.get("polarity", "")
        try:
            ions.append(Ion.model_validate(values | {"polarity": _POLARITIES.get(polarity.lower(), polarity)}))
        except ValidationError as error:
            finding = error.errors()[0]
            problem = f"{finding['msg'].replace('Input', 'it')}, not {finding['input']!r}"
            place = f"line {line}, column '{finding['loc'][0]}'"
            raise InputError(problem, path=path, place=place, remedy="Correct the cell.") from None
    return ions
