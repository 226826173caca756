"""mzML, indexed or not."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mzwatch.arrays import Array
from mzwatch.errors import InputError
from mzwatch.readers.binary import check_length, decode
from mzwatch.readers.builder import RunBuilder, Scan, Wanted, apply_filter_line
from mzwatch.readers.mzml_scanner import Scanner, Unusual
from mzwatch.readers.mzml_terms import Groups, Record, describe, read_group
from mzwatch.readers.xml import at_record, stream
from mzwatch.run import Chromatogram, Run

_SCAN_NUMBER = re.compile(r"\b(?:scan|scanId)=(\d+)")
_NONE = np.zeros(0)
Records = Iterable[tuple[str, Record, Sequence[bytes | str]]]


def read_mzml(path: Path, wanted: Wanted) -> Run:
    try:
        return read_by_scanner(path, wanted)
    except (Unusual, ValueError, OverflowError):
        pass  # outside this block, so that what the scanner has read is freed
    return read_by_parser(path, wanted)


def read_by_scanner(path: Path, wanted: Wanted) -> Run:
    scanner = Scanner(path, wanted.report)
    return _build(RunBuilder(path, wanted), scanner.records(), scanner.declared)


def read_by_parser(path: Path, wanted: Wanted) -> Run:
    declared: dict[str, str] = {}
    place = ""

    def records() -> Iterator[tuple[str, Record, list[str]]]:
        nonlocal place
        groups: Groups = {}
        lists, whole = ("spectrumList", "chromatogramList"), ("spectrum", "chromatogram", "referenceableParamGroup")
        for name, element in stream(path, ("mzML", "indexedmzML"), whole, lists, wanted.report):
            if name in lists:
                declared[name] = element.get("count")
            elif name == "referenceableParamGroup":
                groups[element.get("id")] = read_group(element)
            else:
                place = f"{name} '{element.get('id', '')[:80]}' (line {element.sourceline})"
                yield name, describe(element, groups), [binary.text or "" for binary in element.iter("{*}binary")]

    with at_record(path, lambda: place):
        return _build(RunBuilder(path, wanted), records(), declared)


def _build(builder: RunBuilder, records: Records, declared: dict[str, str]) -> Run:
    for tag, record, texts in records:
        if tag == "chromatogram":
            builder.chromatograms.append(_chromatogram(record, texts))
            continue
        level = _ms_level(record)
        if builder.wants(level):
            axis = "wavelength" if "wavelength" in record.arrays and "mz" not in record.arrays else "mz"
            builder.add(_scan(record, level), *_arrays(record, texts, axis))
    if not builder.seen and not builder.chromatograms and int(declared.get("spectrumList") or 0):
        raise InputError("it declares spectra but holds none", path=builder.path, remedy="Convert it again.")
    builder.check_count(declared.get("spectrumList"), builder.seen, "spectra")
    builder.check_count(declared.get("chromatogramList"), len(builder.chromatograms), "chromatograms")
    return builder.finish()


def _ms_level(record: Record) -> int:
    if level := record.values.get("ms_level"):
        return int(level)
    if "wavelength" in record.arrays:
        return 0
    has_precursor = "selected_mz" in record.values or "target" in record.values
    return int(record.flags.get("implied_level", 2 if has_precursor else 1))


def _number(values: dict[str, Any], name: str) -> float:
    return float(values.get(name) or math.nan)


def _scan(record: Record, level: int) -> Scan:
    values, flags = record.values, record.flags
    number = _SCAN_NUMBER.search(values["id"])
    scan = Scan(
        id=values["id"],
        number=int(number[1]) if number else 0,
        ms_level=level,
        rt_min=_number(values, "time") / flags.get("per_minute", 1.0),
        polarity=flags.get("polarity", 0),
        profile="profile" in flags and "centroid" not in flags,
        window_low_mz=_number(values, "window_low"),
        window_high_mz=_number(values, "window_high"),
        injection_ms=_number(values, "injection_ms"),
        filter=values.get("filter", ""),
        kind=flags.get("kind", ""),
    )
    if record.more_windows:
        ends = [scan.window_low_mz, scan.window_high_mz, *map(float, record.more_windows)]
        scan.window_low_mz, scan.window_high_mz = min(ends), max(ends)
    if "selected_mz" in values or "target" in values:
        target, selected = _number(values, "target"), _number(values, "selected_mz")
        scan.precursor_mz = selected if selected > 0 else target
        scan.precursor_charge = abs(int(float(values.get("charge") or 0)))
        centre = target if target > 0 else selected
        scan.isolation_low_mz = centre - _number(values, "lower_offset")
        scan.isolation_high_mz = centre + _number(values, "upper_offset")
    if "energy" in values:
        scan.collision_energy = _number(values, "energy")
    if scan.filter:
        apply_filter_line(scan)
    return scan


def _arrays(record: Record, texts: Sequence[bytes | str], axis: str) -> tuple[Array, Array]:
    length = check_length(int(record.values["length"]))
    pair = []
    for name in (axis, "intensity"):
        if (array := record.arrays.get(name)) is not None:
            count = length if array.length is None else check_length(int(array.length))
            pair.append(decode(texts[array.position], array.encoding, count))
        elif length:
            raise ValueError(f"it declares {length} points but has no {name} array")
        else:
            pair.append(_NONE)
    return pair[0], pair[1]


def _chromatogram(record: Record, texts: Sequence[bytes | str]) -> Chromatogram:
    values, flags = record.values, record.flags
    # Pump pressures and the like have no intensity array. They count as chromatograms, with no points.
    kind = flags.get("kind", "other")
    auxiliary = kind == "other" and "intensity" not in record.arrays
    time, intensity = (_NONE, _NONE) if auxiliary else _arrays(record, texts, "time")
    if len(time) != len(intensity) or not (np.isfinite(time).all() and np.isfinite(intensity).all()):
        raise ValueError("its times and intensities differ in number, or are not finite")
    target, product = _number(values, "target"), _number(values, "product")
    precursor = target if target > 0 else _number(values, "selected_mz")
    return Chromatogram(
        id=values["id"],
        kind="srm" if kind == "other" and precursor > 0 and product > 0 else kind,
        time_min=time.astype(float) / flags.get("per_minute", 1.0),
        intensity=intensity.astype(float),
        precursor_mz=precursor,
        product_mz=product,
        collision_energy=_number(values, "energy"),
        polarity=flags.get("polarity", -1 if values["id"].startswith("- ") else 0),
    )
