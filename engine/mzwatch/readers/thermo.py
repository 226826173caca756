"""Thermo .raw files, through Thermo's own library (the `thermo` extra).

The library runs on Mono, which takes over signals and can crash, so it gets a process of its own: `thermo_host`.
"""

import json
import pickle
import subprocess
import sys
import tempfile
from collections import defaultdict
from importlib.util import find_spec
from pathlib import Path
from typing import IO

import numpy as np

from mzwatch.errors import AcquiringError, InputError, UnfinishedError
from mzwatch.readers.builder import RunBuilder, Wanted
from mzwatch.readers.source import COPY_AGAIN, chunks
from mzwatch.readers.xml import at_record
from mzwatch.run import Chromatogram, Run

_FAULTS = {"error": InputError, "refused": UnfinishedError, "acquiring": AcquiringError}
_MAGIC = b"\x01\xa1" + "Finnigan".encode("utf-16-le")


def read_thermo(path: Path, wanted: Wanted) -> Run:
    if not next(chunks(path, size=len(_MAGIC))).startswith(_MAGIC):
        raise InputError("it does not begin as a Thermo .raw file does", path=path, remedy=COPY_AGAIN)
    if find_spec("fisher_py") is None:
        remedy = "Install the extra with: pip install '.[thermo]' (in mzwatch's folder), and on Linux mono-complete."
        raise InputError("reading Thermo .raw files needs the `thermo` extra", path=path, remedy=remedy)
    levels = json.dumps(None if wanted.ms_levels is None else list(wanted.ms_levels))
    command = [sys.executable, "-P", "-m", "mzwatch.readers.thermo_host", str(path.absolute()), levels]
    with (
        tempfile.TemporaryDirectory() as scratch,  # Mono writes its crash reports where it runs
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, cwd=scratch) as host,
    ):
        assert host.stdout
        try:
            return _collect(host.stdout, RunBuilder(path, wanted))
        except (EOFError, pickle.UnpicklingError):
            raise InputError("Thermo's library crashed on it", path=path, remedy=COPY_AGAIN) from None
        finally:
            host.kill()


def _collect(pipe: IO[bytes], builder: RunBuilder) -> Run:
    points: dict[tuple[float, float, float, int], list[tuple[float, float]]] = defaultdict(list)
    number = 0
    with at_record(builder.path, lambda: f"scan {number}"):
        while (message := pickle.load(pipe))[0] == "scan":
            _, fraction, scan, mz, intensity, transitions = message
            number = scan.number
            if builder.wants(scan.ms_level):
                builder.add(scan, mz, intensity)
            for transition, height in transitions:
                points[transition].append((scan.rt_min, height))
            if builder.wanted.report and number % 50 == 0:
                builder.wanted.report(fraction)
    if message[0] in _FAULTS:
        raise _FAULTS[message[0]](message[1], path=builder.path, remedy=message[2])
    for (q1, q3, energy, polarity), trace in points.items():
        name = f"{'- ' if polarity < 0 else ''}SRM SIC {q1:g},{q3:g} CE={energy:g}"
        time_min, heights = np.array(trace).T
        builder.chromatograms.append(Chromatogram(name, "srm", time_min, heights, q1, q3, energy or np.nan, polarity))
    return builder.finish()
