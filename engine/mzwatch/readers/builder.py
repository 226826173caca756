"""Collect spectra one by one into a Run, holding no more than the peaks that are kept."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np

from mzwatch.arrays import Array, offsets_of
from mzwatch.errors import InputError
from mzwatch.readers.names import run_name
from mzwatch.readers.source import COPY_AGAIN
from mzwatch.run import Chromatogram, Run, Scans
from mzwatch.signal.centroid import centroid, is_profile

_FILTER_RANGES = re.compile(r"\[([\d.,\s-]+)\]")
_DECIMAL_COMMAS = re.compile(r"\b(\d+),(\d+)-(\d+),(\d+)")
"""A range in a filter line that was written under such a Windows locale."""
_BLOCK = 2**20


@dataclass(slots=True)
class Scan:
    """One spectrum's entry in `Scans`."""

    id: str = ""
    number: int = 0
    ms_level: int = 0
    rt_min: float = math.nan
    polarity: int = 0
    profile: bool = False
    precursor_mz: float = math.nan
    precursor_charge: int = 0
    isolation_low_mz: float = math.nan
    isolation_high_mz: float = math.nan
    collision_energy: float = math.nan
    window_low_mz: float = math.nan
    window_high_mz: float = math.nan
    injection_ms: float = math.nan
    filter: str = ""
    kind: str = ""


_COLUMNS = {column.name: {str: object, int: np.int64}.get(column.type, column.type) for column in fields(Scan)}  # type: ignore[arg-type]
_ROW = attrgetter(*_COLUMNS)


@dataclass(frozen=True)
class Wanted:
    """What a caller asks of a reader."""

    ms_levels: Collection[int] | None = None
    centroid: bool = False
    report: Callable[[float], None] | None = None


@dataclass
class RunBuilder:
    path: Path
    wanted: Wanted
    chromatograms: list[Chromatogram] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    seen: int = 0
    """Spectra met so far, kept or not."""
    _rows: list[tuple[Any, ...]] = field(default_factory=list)
    _lengths: list[int] = field(default_factory=list)
    # A bytearray grows in place, so the peaks are never held twice.
    _mz: bytearray = field(default_factory=bytearray)
    _intensity: bytearray = field(default_factory=bytearray)

    def wants(self, ms_level: int) -> bool:
        """Call it once for every spectrum of the file, and `add` those that are wanted."""
        self.seen += 1
        return self.wanted.ms_levels is None or ms_level in self.wanted.ms_levels

    def add(self, scan: Scan, mz: Array, intensity: Array) -> None:
        if len(mz) != len(intensity):
            raise ValueError(f"it has {len(mz)} m/z values but {len(intensity)} intensities")
        if self.wanted.centroid and scan.ms_level:
            if is_profile(mz, intensity, scan.profile):
                _check_finite(mz, intensity)
                mz, intensity = centroid(mz, intensity)
            scan.profile = False
        scan.number = scan.number if 0 < scan.number < 2**63 else self.seen
        if abs(scan.precursor_charge) > 10_000 or not 0 <= scan.ms_level < 100:
            raise ValueError("its charge or MS level is out of all range")
        self._rows.append(_ROW(scan))
        self._lengths.append(len(mz))
        self._mz += np.ascontiguousarray(mz, np.float64).data
        self._intensity += np.ascontiguousarray(intensity, np.float32).data

    def check_count(self, declared: str | None, found: int, what: str) -> None:
        """Tools that trim a file often leave its old count, so in a well-formed file this is a warning."""
        if declared and declared.strip().isdecimal() and int(declared) > found:
            self.warnings.append(
                f"{self.path.name} declares {int(declared)} {what} but holds {found}. It is well-formed, "
                "so a tool probably filtered it; convert it again if that was not meant."
            )

    def finish(self) -> Run:
        columns = zip(*self._rows, strict=True) if self._rows else [()] * len(_COLUMNS)
        scans = Scans(**{name: np.array(v, dtype) for (name, dtype), v in zip(_COLUMNS.items(), columns, strict=True)})
        offsets = offsets_of(np.array(self._lengths, np.int64))
        mz, intensity = np.frombuffer(self._mz, np.float64), np.frombuffer(self._intensity, np.float32)
        run = Run(self.path, run_name(self.path), scans, offsets, mz, intensity, (*self.chromatograms,), self.warnings)
        for start in range(0, len(mz), _BLOCK):
            _tidy_block(run, start)
        return run


def _check_finite(mz: Array, intensity: Array) -> None:
    if not (np.isfinite(mz).all() and np.isfinite(intensity).all()):
        raise ValueError("it holds values that are not finite numbers")


def _tidy_block(run: Run, start: int) -> None:
    """Refuse what is not finite, and sort the spectra whose m/z does not ascend."""
    mz = run.mz[start : start + _BLOCK + 1]
    broken = ~(np.isfinite(mz) & np.isfinite(run.intensity[start : start + _BLOCK + 1]))
    if broken.any():
        scan = np.searchsorted(run.offsets, start + broken.argmax(), side="right") - 1
        place = f"spectrum '{run.scans.id[scan] or run.scans.number[scan]}'"
        raise InputError("it holds values that are not finite numbers", path=run.path, place=place, remedy=COPY_AGAIN)
    falls = start + 1 + np.flatnonzero(mz[1:] < mz[:-1])
    owners = np.searchsorted(run.offsets, falls, side="right") - 1
    for scan in set(owners[run.offsets[owners] != falls].tolist()):
        peaks, heights = run.peaks(scan)
        order = np.argsort(peaks, kind="stable")
        peaks[:], heights[:] = peaks[order], heights[order]


def apply_filter_line(scan: Scan) -> None:
    """Fill in what Thermo's filter line says and the file's own fields left open."""
    if math.isnan(scan.window_low_mz) and (ranges := _FILTER_RANGES.search(scan.filter)):
        text = ranges[1] if "." in ranges[1] else _DECIMAL_COMMAS.sub(r"\1.\2-\3.\4", ranges[1])
        ends = [float(end) for end in re.findall(r"\d+(?:\.\d*)?", text)]
        if ends:
            scan.window_low_mz, scan.window_high_mz = min(ends), max(ends)
    if not scan.kind:
        scan.kind = "srm" if " SRM " in scan.filter else "sim" if " SIM " in scan.filter else ""
    if not scan.polarity:
        scan.polarity = 1 if " + " in f" {scan.filter}" else -1 if " - " in f" {scan.filter}" else 0
