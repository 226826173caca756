"""What an mzML <spectrum> or <chromatogram> says, by the accessions of the PSI-MS vocabulary."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mzwatch.readers.binary import Encoding
from mzwatch.readers.xml import Element, local_name

Groups = dict[str, list[dict[str, str]]]
"""Referenceable parameter groups: the attributes of each one's parameters."""

_VALUES = {
    "MS:1000511": "ms_level",
    "MS:1000016": "time",
    "MS:1000512": "filter",
    "filter string": "filter",
    "MS:1000927": "injection_ms",
    "MS:1000501": "window_low",
    "MS:1000500": "window_high",
}
_PRECURSOR_VALUES = {
    "MS:1000744": "selected_mz",
    "MS:1000040": "selected_mz",
    "MS:1000041": "charge",
    "MS:1000827": "target",
    "MS:1000828": "lower_offset",
    "MS:1000829": "upper_offset",
    "MS:1000045": "energy",
}
_PRODUCT_VALUES = {"MS:1000827": "product"}
_FLAGS: dict[str, tuple[str, Any]] = {
    "MS:1000130": ("polarity", 1),
    "MS:1000129": ("polarity", -1),
    "MS:1000128": ("profile", True),
    "MS:1000127": ("centroid", True),
    "MS:1000579": ("implied_level", 1),
    "MS:1000580": ("implied_level", 2),
    "MS:1000582": ("kind", "sim"),
    "MS:1000583": ("kind", "srm"),
    "MS:1000235": ("kind", "tic"),
    "MS:1000628": ("kind", "bpc"),
    "MS:1001472": ("kind", "sim"),
    "MS:1001473": ("kind", "srm"),
}
_PER_MINUTE = {
    **dict.fromkeys(("UO:0000031", "MS:1000038", "minute"), 1.0),
    **dict.fromkeys(("UO:0000010", "MS:1000039", "second"), 60.0),
    **dict.fromkeys(("UO:0000028", "millisecond"), 60_000.0),
    **dict.fromkeys(("UO:0000032", "hour"), 1 / 60),
}
_ARRAYS = {"MS:1000514": "mz", "MS:1000617": "wavelength", "MS:1000515": "intensity", "MS:1000595": "time"}
_DTYPES = {"MS:1000521": "<f4", "MS:1000523": "<f8", "MS:1000519": "<i4", "MS:1000522": "<i8", "MS:1000520": "<f2"}
_NO_COMPRESSION = "MS:1000576"
_ZLIB = ("MS:1000574", "MS:1002746", "MS:1002747", "MS:1002748", "MS:1003088")
_NUMPRESS = {
    **dict.fromkeys(("MS:1002312", "MS:1002746"), "linear"),
    **dict.fromkeys(("MS:1002313", "MS:1002747"), "pic"),
    **dict.fromkeys(("MS:1002314", "MS:1002748"), "slof"),
}


@dataclass(frozen=True)
class StoredArray:
    position: int
    """Among the record's <binary> elements."""
    encoding: Encoding
    length: Any
    """Its own declared length as written, or None."""


@dataclass
class Record:
    """Values stay as they are written, so that records that differ in nothing else can share one description."""

    values: dict[str, Any] = field(default_factory=dict)
    more_windows: list[Any] = field(default_factory=list)
    flags: dict[str, Any] = field(default_factory=dict)
    arrays: dict[str, StoredArray] = field(default_factory=dict)


def read_group(element: Element) -> list[dict[str, str]]:
    return [dict(child.attrib) for child in element]


def describe(element: Element, groups: Groups) -> Record:
    record = Record({"id": element.get("id", ""), "length": element.get("defaultArrayLength", "")})
    _walk(element, groups, record, _VALUES)
    return record


def _params(element: Element, groups: Groups) -> list[Any]:
    params = []
    for child in element:
        name = local_name(child)
        if name in ("cvParam", "userParam"):
            params.append(child.attrib)
        elif name == "referenceableParamGroupRef":
            if child.get("ref") not in groups:
                raise ValueError(f"it refers to a parameter group '{child.get('ref')}' that the file does not define")
            params += groups[child.get("ref")]
    return params


def _walk(element: Element, groups: Groups, record: Record, terms: dict[str, str]) -> None:
    for param in _params(element, groups):
        term = param.get("accession") or param.get("name")
        name = terms.get(term)
        if name in record.values:
            if name in ("window_low", "window_high"):
                record.more_windows.append(param.get("value", ""))
        elif name:
            record.values[name] = param.get("value", "")
            if name == "time":
                record.flags["per_minute"] = _per_minute(param)
        elif term in _FLAGS:
            record.flags.setdefault(*_FLAGS[term])
    for child in element:
        name = local_name(child)
        if name == "binaryDataArrayList":
            for position, array in enumerate(child.iterfind("{*}binaryDataArray")):
                _describe_array(array, position, groups, record)
        elif name == "precursorList":  # the first precursor is the one that was isolated last
            for precursor in child[:1]:
                _walk(precursor, groups, record, _PRECURSOR_VALUES)
        elif name in ("spectrum", "chromatogram"):
            raise ValueError("another record begins inside it")
        elif len(child):
            _walk(child, groups, record, {"precursor": _PRECURSOR_VALUES, "product": _PRODUCT_VALUES}.get(name, terms))


def _per_minute(param: Any) -> float:
    unit = param.get("unitAccession") or param.get("unitName", "")
    per_minute = _PER_MINUTE.get(unit) or _PER_MINUTE.get(param.get("unitName", "").lower())
    if per_minute is None:
        raise ValueError(f"its time has the unknown unit '{unit}'" if unit else "its time has no unit")
    return per_minute


def _describe_array(element: Element, position: int, groups: Groups, record: Record) -> None:
    params = {param.get("accession"): param for param in _params(element, groups)}
    if len(element.findall("{*}binary")) != 1:
        raise ValueError("a binary array has no data element")
    term = next((term for term in params if term in _ARRAYS), None)
    if term is None:
        return
    known = {_NO_COMPRESSION, *_ZLIB, *_NUMPRESS}
    for other, param in params.items():
        if other not in known and "compression" in param.get("name", ""):
            raise ValueError(f"it uses {param.get('name')}, which mzwatch cannot read; use zlib, numpress or none")
    numpress = next((_NUMPRESS[other] for other in params if other in _NUMPRESS), "")
    dtype = next((_DTYPES[other] for other in params if other in _DTYPES), "<f8" if numpress else None)
    if dtype is None:
        raise ValueError("a binary array does not say its number type")
    if _ARRAYS[term] == "time":
        record.flags["per_minute"] = _per_minute(params[term])
    encoding = Encoding(np.dtype(dtype), any(other in params for other in _ZLIB), numpress)
    record.arrays.setdefault(_ARRAYS[term], StoredArray(position, encoding, element.get("arrayLength")))
