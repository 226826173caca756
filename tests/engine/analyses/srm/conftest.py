import numpy as np
import pytest

from mzwatch import analyse
from mzwatch.run import Chromatogram
from mzwatch.simulate.mzml import write_mzml
from mzwatch.simulate.srm import peak_shape


@pytest.fixture
def trace():
    """Makes a trace of (apex, height) peaks, 12 s wide, on a level of 100."""

    def make(q1, q3, *peaks, window=(8, 12), noise=3.0, **about):
        time = np.arange(*window, 1 / 30)
        level = 100 + np.random.default_rng(int(q1 * 1000 + q3)).normal(0, noise, len(time))
        signal = level + sum(height * peak_shape(time, apex, 12) for apex, height in peaks)
        return Chromatogram(f"{q1}>{q3}@{window[0]}", "srm", time, signal, q1, q3, **about)

    return make


@pytest.fixture
def run_srm(tmp_path):
    """Analyses traces with a list that is given as comma-separated lines."""

    def run(lines, traces, **settings):
        (tmp_path / "list.csv").write_text("\n".join(lines.split()) + "\n")
        path = write_mzml(tmp_path / "run.mzML", chromatograms=traces)
        return analyse("srm", path, transitions=tmp_path / "list.csv", **settings)

    return run


@pytest.fixture
def run_pool(tmp_path):
    """The same for several runs, each given as its traces. They are named r0, r1 and so on."""

    def run(lines, runs, **settings):
        (tmp_path / "list.csv").write_text("\n".join(lines.split()) + "\n")
        paths = [write_mzml(tmp_path / f"r{at}.mzML", chromatograms=traces) for at, traces in enumerate(runs)]
        return analyse("srm", paths, transitions=tmp_path / "list.csv", **settings)

    return run
