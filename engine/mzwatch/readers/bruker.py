"""Bruker timsTOF .d folders: a spectrum for each frame, or for each of its isolation windows."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np

from mzwatch.arrays import Array
from mzwatch.errors import InputError, reading
from mzwatch.readers.builder import RunBuilder, Wanted
from mzwatch.readers.header import bruker_header
from mzwatch.readers.members import member_named
from mzwatch.readers.scan import Scan
from mzwatch.readers.source import COPY_AGAIN
from mzwatch.readers.sqlite import open_database
from mzwatch.readers.tdf import Row, Tables, Window, read_frame, unlisted_frames
from mzwatch.readers.tdf_ends import NOT_CLOSED, missing_in_tims
from mzwatch.readers.xml import at_record
from mzwatch.run import Run

_REFERENCE_MS = 100
"""Bruker's software scales intensities to this accumulation time."""
_DEPENDENT_MODES = (1, 8)
"""Frames.ScanMode of auto MS/MS and of PASEF."""
_PLANNED_MODES = {2: "prm", 9: "dia", 10: "prm"}
_CONVERT = "If the run is whole, convert it to mzML with msconvert on Windows; else copy it again."


def read_bruker(path: Path, wanted: Wanted) -> Run:
    with reading(path):
        tdf, binary = (member_named(path, name) or path / name for name in ("analysis.tdf", "analysis.tdf_bin"))
    with reading(binary), binary.open("rb") as file:
        tables = _read_tables(path, tdf, binary)
        builder = RunBuilder(path, wanted, header=bruker_header(tables.metadata))
        number = 0
        with at_record(path, lambda: f"frame {number}"):
            try:
                builder.warnings += _doubts(path, tables, file)
                for number in _add_frames(builder, tables, file):  # noqa: B007
                    pass
            except (TypeError, IndexError, ZeroDivisionError) as error:
                raise ValueError(f"its entry in analysis.tdf is incomplete ({error})") from None
    return builder.finish()


def _read_tables(path: Path, tdf: Path, binary: Path) -> Tables:
    if missing := missing_in_tims(tdf, binary):
        problem = "its acquisition did not end properly" if missing == NOT_CLOSED else missing
        raise InputError(problem, path=path, remedy="Copy it again once the run has ended.")
    try:
        with open_database(tdf, "timsTOF run") as database:
            tables = Tables(database)
    except (ValueError, IndexError) as error:
        raise InputError(str(error), path=path, remedy=_CONVERT) from None
    if not tables.frames:
        raise InputError("it holds no frames", path=path, remedy=COPY_AGAIN)
    return tables


def _doubts(path: Path, tables: Tables, file: IO[bytes]) -> Iterator[str]:
    if not all(map(tables.is_calibrated, tables.frames)):
        yield (
            f"{path.name} has a kind of m/z calibration that only Bruker's library knows, so m/z comes from the "
            "acquisition range and may be 100 ppm off. Convert the run with msconvert."
        )
    if unlisted := unlisted_frames(file, max(frame["TimsId"] or 0 for frame in tables.frames)):
        yield (
            f"{path.name}: analysis.tdf_bin holds {unlisted} frames that analysis.tdf does not list, so the run's end "
            "is missing. Restore analysis.tdf from the instrument or a backup."
        )


def _add_frames(builder: RunBuilder, tables: Tables, file: IO[bytes]) -> Iterator[int]:
    """Gives each frame's number before it is read. For centroids, all windows of one PASEF precursor are summed."""
    numbers: dict[int, int] = {}
    waiting: dict[int, list[tuple[Scan, Array, Array]]] = {}
    for at, frame in enumerate(tables.frames):
        yield frame["Id"]
        if frame["MsMsType"] == 0:
            _add_summed(builder, waiting)
        numbers[frame["Id"]], points = builder.seen + 1, None
        for window in tables.windows.get(frame["Id"]) or [Window()]:
            scan = _scan(tables, frame, window, builder.seen)
            scan.parent_number = numbers.get(window.parent_frame or 0, 0)
            if not builder.wants(scan):
                continue
            starts, index, intensity = points = points or read_frame(file, frame)
            span = slice(*starts[np.clip([window.begin, window.end], 0, len(starts) - 1)])
            mz, heights = tables.mz(frame, index[span]), intensity[span].astype(np.float32)
            if builder.wanted.centroid and scan.injection_ms > 0:
                heights *= _REFERENCE_MS / scan.injection_ms
            if builder.wanted.centroid and window.precursor is not None:
                waiting.setdefault(window.precursor, []).append((scan, mz, heights))
            else:
                builder.add(scan, mz, heights)
        if builder.wanted.report:
            builder.wanted.report((at + 1) / len(tables.frames))
    _add_summed(builder, waiting)


def _add_summed(builder: RunBuilder, waiting: dict[int, list[tuple[Scan, Array, Array]]]) -> None:
    for parts in waiting.values():
        scans, mzs, intensities = zip(*parts, strict=True)
        builder.add(scans[0], np.concatenate(mzs), np.concatenate(intensities))
    waiting.clear()


def _scan(tables: Tables, frame: Row, window: Window, position: int) -> Scan:
    end = min(window.end, frame["NumScans"])
    scan = Scan(
        id=f"merged={position} frame={frame['Id']} startScan={window.begin + 1} endScan={end}",
        ms_level=2 if frame["MsMsType"] else 1,
        rt_min=frame["Time"] / 60,
        polarity={"+": 1, "-": -1}.get(frame["Polarity"], 0),
        window_low_mz=tables.number("MzAcqRangeLower"),
        window_high_mz=tables.number("MzAcqRangeUpper"),
        injection_ms=float(frame["AccumulationTime"] or math.nan),
        mobility_layout="points",
        activation="CID" if frame["MsMsType"] else "",
        dependent=frame["MsMsType"] > 0 and frame["ScanMode"] in _DEPENDENT_MODES,
        kind=_PLANNED_MODES.get(frame["ScanMode"], "") if frame["MsMsType"] else "",
    )
    scan.mobility = (tables.mobility(frame, window.begin) + tables.mobility(frame, end - 1)) / 2
    if window.centre_mz:
        half = (window.width_mz or math.nan) / 2
        scan.set_precursors([(float(window.monoisotopic_mz or window.centre_mz), [window.charge or 0])])
        scan.isolation_low_mz, scan.isolation_high_mz = window.centre_mz - half, window.centre_mz + half
        scan.collision_energy = float(window.energy or math.nan)
    return scan
