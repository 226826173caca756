"""Reading mzML: speed beside pyteomics and pymzdata, and memory on a file of 1 GB."""

import gzip
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, Figure, measure
from mzwatch.simulate.mzml import Spectrum, write_mzml

# Each reader decodes every peak and sums the intensities. Imports and a first, warming pass are not timed.
_READERS = {
    "mzwatch": """
import mzwatch
def read(path): return mzwatch.read_run(path).intensity.sum(dtype=float)
""",
    "pyteomics": """
from psims.controlled_vocabulary.controlled_vocabulary import obo_cache
from pyteomics import mzml
obo_cache.use_remote = False
def read(path): return sum(one["intensity array"].sum(dtype=float) for one in mzml.MzML(path, use_index=False))
""",
    "pymzdata": """
import pymzdata
def read(path): return sum(one.intensity_array().sum(dtype=float) for one in pymzdata.MZReader(path))
""",
}
_TIMER = """
import sys, time
def timed():
    started = time.process_time()
    total = read(sys.argv[1])
    return time.process_time() - started, total
print(*min([timed() for _ in range(4)][1:]))
"""
_KEEPER = """
import sys, time, mzwatch
started = time.process_time()
run = mzwatch.read_run(sys.argv[1], ms_levels=eval(sys.argv[2]))
print(time.process_time() - started, (run.mz.nbytes + run.intensity.nbytes) / 2**20)
"""


def figures(scratch: Path) -> Iterator[Figure]:
    yield from _speed(scratch)
    yield from _memory(scratch)


def _speed(scratch: Path) -> Iterator[Figure]:
    path = scratch / "BSA1.mzML"
    with gzip.open(DATA / "amt" / "openms_bsa" / "BSA1.mzML.gz") as packed, path.open("wb") as plain:
        shutil.copyfileobj(packed, plain)
    rates, totals = {}, []
    for name, code in _READERS.items():
        seconds, total = map(float, measure([sys.executable, "-c", code + _TIMER, path]).stdout.split())
        rates[name] = path.stat().st_size / 1e6 / seconds
        totals.append(total)
    if not np.allclose(totals, totals[0]):
        raise RuntimeError(f"the readers disagree on the summed intensity: {totals}")
    times = {name: rate / rates["pyteomics"] for name, rate in rates.items()}
    ours = f"{times['mzwatch']:.1f} x ({rates['mzwatch']:.0f} MB/s)"
    peers = f"pyteomics 1 x ({rates['pyteomics']:.1f} MB/s), pymzdata {times['pymzdata']:.1f} x"
    yield Figure("mzML reading speed, BSA1", ours, peers, ">= 4 x", times["mzwatch"] >= 4)


def _spectra(count: int) -> Iterator[Spectrum]:
    random = np.random.default_rng(0)
    for at in range(count):
        mz, intensity = np.sort(random.uniform(300, 2000, 1500)), random.exponential(1e4, 1500)
        yield Spectrum(mz, intensity, at / 400, 2 if at % 10 else 1, precursor_mz=500 if at % 10 else None)


def _memory(scratch: Path) -> Iterator[Figure]:
    path, per_gb = scratch / "large.mzML", []
    for count in (4000, 40_000):
        write_mzml(path, _spectra(count), compress=False, count=count)
        cost = measure([sys.executable, "-c", _KEEPER, path, "None"])
        per_gb.append(float(cost.stdout.split()[0]) / path.stat().st_size * 1e9)
    size = f"{path.stat().st_size / 1e9:.2f} GB"
    yield Figure(f"CPU seconds per GB, at a tenth of {size} and at {size}", f"{per_gb[0]:.1f}, {per_gb[1]:.1f}")
    for what, used in (("all levels", cost), ("MS1 only", measure([sys.executable, "-c", _KEEPER, path, "[1]"]))):
        kept = float(used.stdout.split()[1])
        ours = f"{used.peak_mb - kept:.0f} MB, beside {kept:.0f} MB of peaks"
        yield Figure(f"memory beyond the kept peaks, {size}, {what}", ours, "", "<= 300 MB", used.peak_mb - kept <= 300)
