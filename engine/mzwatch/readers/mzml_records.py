"""From an mzML record's values to a spectrum or chromatogram."""

import re
from collections.abc import Iterable, Sequence
from math import nan
from typing import Any

import numpy as np

from mzwatch.arrays import Array
from mzwatch.readers.binary import check_length, decode
from mzwatch.readers.builder import RunBuilder
from mzwatch.readers.mzml_terms import Record
from mzwatch.readers.scan import Scan, apply_filter_line
from mzwatch.run import Chromatogram

_SCAN_NUMBER = re.compile(r"\b(?:scan|scanId)=(\d{1,18})")
_FUNCTION = re.compile(r"\b(?:function|experiment)=(\d{1,9})")
_THERMO_ID = "controllerType=0 controllerNumber=1 scan="
_ENERGIES = ("energy", "normalised_energy", "scan_energy", "supplemental_energy")
_SELDOM = {"elution_time", "max_injection_ms", "faims_cv", "mobility"}
_NONE = np.zeros(0)


def add_records(builder: RunBuilder, records: Iterable[tuple[str, Record, Sequence[bytes | str]]]) -> None:
    """Each record is its tag, its description and its arrays' base64 texts."""
    for tag, record, texts in records:
        if tag == "chromatogram":
            builder.chromatograms.append(_chromatogram(record, texts))
        elif builder.wants(scan := _scan(record)):
            axis = "wavelength" if "wavelength" in record.arrays and "mz" not in record.arrays else "mz"
            builder.add(scan, _array(record, texts, axis), _array(record, texts, "intensity"))


def _ms_level(record: Record) -> int:
    if level := record.values.get("ms_level"):
        return int(level)
    if "wavelength" in record.arrays:
        return 0
    return int(record.flags.get("implied_level", 2 if record.ions else 1))


def _number(values: dict[str, Any], name: str) -> float:
    return float(values.get(name) or nan)


def _scan(record: Record) -> Scan:
    """This runs for every spectrum, so the usual case makes few calls."""
    values, flags = record.values, record.flags
    scan = Scan(
        values["id"],
        _scan_number(values["id"]),
        _ms_level(record),
        float(values.get("time") or nan) / flags.get("per_minute", 1.0),
        flags.get("polarity", 0),
        "profile" in flags and "centroid" not in flags,
    )
    scan.injection_ms = float(values.get("injection_ms") or nan)
    scan.kind, scan.activation, scan.lock_mass = (
        flags.get("kind", ""),
        flags.get("activation", ""),
        "lock_mass" in flags,
    )
    if not scan.id.startswith(_THERMO_ID) and (function := _FUNCTION.search(scan.id)):
        scan.function = int(function[1])
    if len(ends := sorted([float(values[name]) for name in record.windows if values[name]])) > 1:
        scan.window_low_mz, scan.window_high_mz = ends[0], ends[-1]
    if record.ions:
        _add_precursors(scan, record)
    for name in _ENERGIES:
        if name in values:
            scan.collision_energy = float(values[name] or nan)
            break
    if "mobility_array" in flags or not values.keys().isdisjoint(_SELDOM):
        if "time" not in values and "elution_time" in values:
            scan.rt_min = _number(values, "elution_time") / flags["elution_per_minute"]
        scan.max_injection_ms, scan.faims_cv = _number(values, "max_injection_ms"), _number(values, "faims_cv")
        scan.mobility = _number(values, "mobility")
        scan.mobility_layout = "points" if "mobility_array" in flags else "bin" if scan.mobility >= 0 else ""
    if line := values.get("filter"):
        scan.filter = line
        apply_filter_line(scan)
    return scan


def _scan_number(native_id: str) -> int:
    if (digits := native_id.removeprefix(_THERMO_ID)) != native_id and digits.isdecimal() and len(digits) < 18:
        return int(digits)
    number = _SCAN_NUMBER.search(native_id)
    return int(number[1]) if number else 0


def _add_precursors(scan: Scan, record: Record) -> None:
    values, ions = record.values, []
    target = float(values.get("target") or nan)
    for name, charges in record.ions:
        mz = float(values.get(name) or nan)
        ions.append((mz if mz > 0 else target, [float(values[charge] or 0) for charge in charges]))
    scan.set_precursors(ions)
    centre = target if target > 0 else scan.precursor_mz
    scan.isolation_low_mz = centre - float(values.get("lower_offset") or nan)
    scan.isolation_high_mz = centre + float(values.get("upper_offset") or nan)
    scan.parent_number = _scan_number(values.get("parent", ""))
    if (isolated := record.flags.get("precursors", 1)) > 1:
        scan.multiplexed = isolated >= scan.ms_level


def _array(record: Record, texts: Sequence[bytes | str], name: str) -> Array:
    if (array := record.arrays.get(name)) is not None:
        return decode(texts[array.position], array.encoding, check_length(int(record.values[array.length])))
    if length := int(record.values["length"]):
        raise ValueError(f"it declares {length} points but has no {name} array")
    return _NONE


def _chromatogram(record: Record, texts: Sequence[bytes | str]) -> Chromatogram:
    values, flags = record.values, record.flags
    # Pump pressures and the like have no intensity array. They count as chromatograms, with no points.
    kind = flags.get("kind", "other")
    auxiliary = kind == "other" and "intensity" not in record.arrays
    time, intensity = (_NONE if auxiliary else _array(record, texts, name) for name in ("time", "intensity"))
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
