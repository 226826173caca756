"""Bruker timsTOF .d folders (the `bruker` extra): a spectrum for each frame, or for each of its isolation windows."""

import math
import re
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

from mzwatch.errors import InputError, MzwatchError, reading
from mzwatch.readers.builder import RunBuilder, Scan, Wanted
from mzwatch.readers.ends import open_tdf
from mzwatch.readers.source import COPY_AGAIN
from mzwatch.run import Run


def read_bruker(path: Path, wanted: Wanted) -> Run:
    try:
        import pymzdata
    except ImportError:
        remedy = "Install the extra with: pip install '.[bruker]' (in mzwatch's folder)."
        raise InputError("reading Bruker .d folders needs the `bruker` extra", path=path, remedy=remedy) from None
    polarities = _check_frames(path)
    builder = RunBuilder(path, wanted)
    builder.warnings.append(
        f"{path.name} was read without Bruker's library: ion mobility is ignored, and m/z comes from the acquisition "
        "range, not the instrument's calibration. For accurate masses, convert it with msconvert."
    )
    try:
        reader = pymzdata.MZReader(str(path))
        declared = len(reader)
        for spectrum in reader:
            if builder.wants(spectrum.ms_level):
                arrays = spectrum.raw_arrays()
                builder.add(_scan(spectrum, polarities), arrays.get("m/z array", ()), arrays.get("intensity array", ()))
            if wanted.report:
                wanted.report(builder.seen / declared)
    except BaseException as error:  # a panic in the library's Rust is no Exception
        if isinstance(error, MzwatchError) or not (isinstance(error, Exception) or "Panic" in type(error).__name__):
            raise
        raise InputError(f"its frames are corrupt ({error})", path=path, remedy=COPY_AGAIN) from None
    if builder.seen != declared:
        raise InputError(f"only {builder.seen} of its {declared} spectra can be read", path=path, remedy=COPY_AGAIN)
    return builder.finish()


def _check_frames(path: Path) -> dict[int, int]:
    """Each frame's polarity, once the binary file is known to hold the last frame whole."""
    try:
        with closing(open_tdf(path)) as tdf:
            closed = tdf.execute("SELECT Value FROM GlobalMetadata WHERE Key = 'ClosedProperly'").fetchone()
            frames = tdf.execute("SELECT Id, Polarity, TimsId FROM Frames").fetchall()
    except sqlite3.Error as error:
        raise InputError(f"analysis.tdf is corrupt ({error})", path=path, remedy=COPY_AGAIN) from None
    if not frames or (closed and str(closed[0]) != "1"):
        raise InputError("its acquisition did not end properly", path=path, remedy="Copy it once the run has ended.")
    last, binary = max(start or 0 for _, _, start in frames), path / "analysis.tdf_bin"
    with reading(binary), binary.open("rb") as file:
        file.seek(last)
        if last + max(int.from_bytes(file.read(4), "little"), 8) > binary.stat().st_size:
            raise InputError("the file is cut short: its last frame is missing", path=binary, remedy=COPY_AGAIN)
    return {frame: {"+": 1, "-": -1}.get(polarity, 0) for frame, polarity, _ in frames}


def _scan(spectrum: Any, polarities: dict[int, int]) -> Scan:
    frame = re.search(r"frame=(\d+)", spectrum.id)
    scan = Scan(id=spectrum.id, ms_level=spectrum.ms_level, rt_min=spectrum.start_time)
    scan.polarity = polarities.get(int(frame[1]), 0) if frame else 0
    if (precursor := spectrum.precursor) is not None:
        for ion in precursor.ions()[:1]:
            scan.precursor_mz, scan.precursor_charge = ion.mz, abs(ion.charge or 0)
        window = precursor.isolation_window
        scan.isolation_low_mz, scan.isolation_high_mz = window.lower_bound, window.upper_bound
        scan.collision_energy = precursor.activation.energy or math.nan
    return scan
