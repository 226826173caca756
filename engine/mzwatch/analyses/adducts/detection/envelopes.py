"""A precursor's isotope peaks in the survey scans, as evidence on its formula."""

import numpy as np

from mzwatch.arrays import Floats, Ints, expand
from mzwatch.chem.isotopes import heavy_isotope
from mzwatch.chem.masses import ISOTOPE_STEP, NITROGEN_15_STEP
from mzwatch.chem.tolerance import shift_ppm
from mzwatch.chromatography.extraction import locate
from mzwatch.run import Run

_SLACK_PPM = 8
_STEPS = {
    "lighter_ratio": (-ISOTOPE_STEP, -ISOTOPE_STEP),
    "m1_ratio": (NITROGEN_15_STEP, ISOTOPE_STEP),
    "m2_ratio": (heavy_isotope("34S").mass, 2 * ISOTOPE_STEP),
}


def isotope_ratios(run: Run, scans: Ints, mz: Floats) -> dict[str, Floats]:
    """The peaks at M-1, M+1 and M+2 over the ion's own. `scans` has a row of survey scans for each ion.

    A ratio is NaN where the scans did not cover that peak, and 0 where they did not show it.
    """
    own, ratios = summed_between(run, scans, mz, mz), dict[str, Floats]()
    for name, (least, greatest) in _STEPS.items():
        low, high = run.scans.window_low_mz[scans[:, 0]], run.scans.window_high_mz[scans[:, 0]]
        unknown = (mz + least < low) | (mz + greatest > high) | (own <= 0)
        ratios[name] = summed_between(run, scans, mz + least, mz + greatest) / np.where(unknown, np.nan, own)
    return ratios


def summed_between(run: Run, scans: Ints, low: Floats, high: Floats) -> Floats:
    """For each row of `scans`, their summed intensity from `low` to `high`, give or take a few ppm."""
    ends = (np.repeat(shift_ppm(end, side * _SLACK_PPM), scans.shape[1]) for end, side in ((low, -1), (high, 1)))
    owner, inside = expand(*(locate(run, scans.ravel(), end) for end in ends))
    return np.bincount(owner // scans.shape[1], run.intensity[inside], len(scans)).astype(float)
