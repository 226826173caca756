import pytest

from mzwatch import analyse
from mzwatch.simulate.mzml import write_mzml


@pytest.fixture
def stitched(tmp_path):
    """Write spectra as a run, and stitch it."""
    return lambda spectra, **settings: analyse("stitch", write_mzml(tmp_path / "run.mzML", spectra), **settings)
