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
from mzwatch.readers.builder import RunBuilder, Wanted
from mzwatch.readers.mzml_scanner import Scanner, Unusual
from mzwatch.readers.mzml_terms import Groups, Record, describe, read_group
from mzwatch.readers.scan import Scan, apply_filter_line
from mzwatch.readers.xml import at_record, stream
from mzwatch.run import Chromatogram, Run

_SCAN_NUMBER = re.compile(r"\b(?:scan|scanId)=(\d+)")
_FUNCTION = re.compile(r"\b(?:function|experiment)=(\d{1,9})")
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
        if builder.wants(scan := _scan(record)):
            axis = "wavelength" if "wavelength" in record.arrays and "mz" not in record.arrays else "mz"
            builder.add(scan, *_arrays(record, texts, axis))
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
    return int(record.flags.get("implied_level", 2 if record.ions else 1))


def _number(values: dict[str, Any], name: str) -> float:
    return float(values.get(name) or math.nan)


def _scan(record: Record) -> Scan:
    values, flags = record.values, record.flags
    scan = Scan(
        id=values["id"],
        number=_scan_number(values["id"]),
        ms_level=_ms_level(record),
        rt_min=_number(values, "time") / flags.get("per_minute", 1.0),
        polarity=flags.get("polarity", 0),
        profile="profile" in flags and "centroid" not in flags,
        injection_ms=_number(values, "injection_ms"),
        filter=values.get("filter", ""),
        kind=flags.get("kind", ""),
        lock_mass="lock_mass" in flags,
        activation=flags.get("activation", ""),
    )
    if "time" not in values and "elution_time" in values:
        scan.rt_min = _number(values, "elution_time") / flags["elution_per_minute"]
    if not scan.id.startswith("controllerType") and (function := _FUNCTION.search(scan.id)):
        scan.function = int(function[1])
    if len(ends := [float(values[name]) for name in record.windows if values[name]]) > 1:
        scan.window_low_mz, scan.window_high_mz = min(ends), max(ends)
    if record.ions:
        _add_precursors(scan, record)
    for name in ("energy", "normalised_energy", "scan_energy", "supplemental_energy"):
        if name in values:
            scan.collision_energy = _number(values, name)
            break
    if "max_injection_ms" in values:
        scan.max_injection_ms = _number(values, "max_injection_ms")
    if "faims_cv" in values:
        scan.faims_cv = _number(values, "faims_cv")
    if "mobility" in values:
        scan.mobility = _number(values, "mobility")
    scan.mobility_layout = "points" if "mobility_array" in flags else "bin" if scan.mobility >= 0 else ""
    if scan.filter:
        apply_filter_line(scan)
    return scan


def _scan_number(native_id: str) -> int:
    number = _SCAN_NUMBER.search(native_id)
    return int(number[1][:18]) if number else 0


def _add_precursors(scan: Scan, record: Record) -> None:
    values, target = record.values, _number(record.values, "target")
    ions = [
        (mz if (mz := _number(values, name)) > 0 else target, [float(values[charge] or 0) for charge in charges])
        for name, charges in record.ions
    ]
    scan.set_precursors(ions)
    centre = target if target > 0 else scan.precursor_mz
    scan.isolation_low_mz = centre - _number(values, "lower_offset")
    scan.isolation_high_mz = centre + _number(values, "upper_offset")
    scan.parent_number = _scan_number(values.get("parent", ""))
    scan.multiplexed = record.flags.get("precursors", 1) >= max(scan.ms_level, 2)


def _arrays(record: Record, texts: Sequence[bytes | str], axis: str) -> tuple[Array, Array]:
    length = check_length(int(record.values["length"]))
    pair = []
    for name in (axis, "intensity"):
        if (array := record.arrays.get(name)) is not None:
            count = check_length(int(record.values[array.length]))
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
    precursor = target if target > 0 else _number(values, record.ions[0][0] if record.ions else "")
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
