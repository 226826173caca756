"""Collect spectra one by one into a Run, holding no more than the peaks that are kept."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mzwatch.arrays import Array, offsets_of
from mzwatch.errors import InputError
from mzwatch.readers.names import run_name
from mzwatch.readers.scan import Scan, as_columns, as_row
from mzwatch.readers.source import COPY_AGAIN
from mzwatch.run import Chromatogram, Header, Run
from mzwatch.signal.centroid import centroid, is_profile

_BLOCK = 2**20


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
    header: Header = field(default_factory=Header)
    seen: int = 0
    """Spectra met so far, kept or not."""
    _rows: list[tuple[Any, ...]] = field(default_factory=list)
    _skipped: list[tuple[Any, ...]] = field(default_factory=list)
    _lengths: list[int] = field(default_factory=list)
    # A bytearray grows in place, so the peaks are never held twice.
    _mz: bytearray = field(default_factory=bytearray)
    _intensity: bytearray = field(default_factory=bytearray)
    _frame: list[tuple[Scan, Array, Array]] = field(default_factory=list)
    """The mobility bins that wait to be summed."""

    def wants(self, scan: Scan) -> bool:
        """Call it once for every spectrum of the file, and `add` those that are wanted."""
        scan.position = self.seen
        self.seen += 1
        if not 0 < scan.number < 2**63:
            scan.number = self.seen
        if abs(scan.precursor_charge) > 10_000 or not 0 <= scan.ms_level < 100:
            raise ValueError("its charge or MS level is out of all range")
        if self.wanted.ms_levels is None or scan.ms_level in self.wanted.ms_levels:
            return True
        self._skipped.append(as_row(scan))
        return False

    def add(self, scan: Scan, mz: Array, intensity: Array) -> None:
        if len(mz) != len(intensity):
            raise ValueError(f"it has {len(mz)} m/z values but {len(intensity)} intensities")
        if self._frame and not self._frame[0][0].shares_frame_with(scan):
            self._sum_frame()
        if self.wanted.centroid and scan.ms_level:
            if scan.mobility_layout in ("points", "bin"):
                _check_finite(mz, intensity)
                self._frame.append((scan, mz, intensity))
                return
            if is_profile(mz, intensity, scan.profile):
                _check_finite(mz, intensity)
                mz, intensity = centroid(mz, intensity)
            scan.profile = False
        self._keep(scan, mz, intensity)

    def _keep(self, scan: Scan, mz: Array, intensity: Array) -> None:
        self._rows.append(as_row(scan))
        self._lengths.append(len(mz))
        self._mz += np.ascontiguousarray(mz, np.float64).data
        self._intensity += np.ascontiguousarray(intensity, np.float32).data

    def _sum_frame(self) -> None:
        from mzwatch.signal.mobility import sum_mobility

        (scans, mzs, intensities), self._frame = zip(*self._frame, strict=True), []
        scan = scans[0]
        mz, intensity = np.concatenate(mzs, dtype=float), np.concatenate(intensities, dtype=float)
        if len(scans) > 1 or scan.mobility_layout == "points":
            scan.mobility, scan.mobility_layout = (scan.mobility + scans[-1].mobility) / 2, "summed"
            mz, intensity = sum_mobility(mz, intensity)
        else:  # a spectrum that merely states its precursor's mobility
            scan.mobility_layout = ""
            if is_profile(mz, intensity, scan.profile):
                mz, intensity = centroid(mz, intensity)
        scan.profile = False
        self._keep(scan, mz, intensity)

    def check_count(self, declared: str | None, found: int, what: str) -> None:
        """Tools that trim a file often leave its old count, so in a well-formed file this is a warning."""
        if declared and declared.strip().isdecimal() and int(declared) > found:
            self.warnings.append(
                f"{self.path.name} declares {int(declared)} {what} but holds {found}. It is well-formed, "
                "so a tool probably filtered it; convert it again if that was not meant."
            )

    def finish(self) -> Run:
        if self._frame:
            self._sum_frame()
        run = Run(
            path=self.path,
            name=run_name(self.path),
            scans=as_columns(self._rows),
            offsets=offsets_of(np.array(self._lengths, np.int64)),
            mz=np.frombuffer(self._mz, np.float64),
            intensity=np.frombuffer(self._intensity, np.float32),
            chromatograms=tuple(self.chromatograms),
            warnings=self.warnings,
            header=self.header,
            skipped=as_columns(self._skipped) if self._skipped else None,
        )
        for start in range(0, len(run.mz), _BLOCK):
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
