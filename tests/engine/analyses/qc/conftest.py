import pytest

from mzwatch import analyse
from mzwatch.simulate.mzml import write_mzml


@pytest.fixture
def checked(tmp_path):
    """Write spectra or chromatograms as a run, and check it."""

    def check(spectra=(), chromatograms=(), **settings):
        return analyse("qc", write_mzml(tmp_path / "run.mzML", spectra, chromatograms), **settings)

    return check
