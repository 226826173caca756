"""Each scan's window. Converters to mzXML often keep only the range of a scan's peaks; the window is then inferred."""

import numpy as np

from mzwatch.arrays import Bools, Floats
from mzwatch.run import Scans

ALIKE = 0.75
"""Two observed ranges come from one window if they share this much of what they span together."""


def scan_windows(scans: Scans, usable: Bools, warnings: list[str]) -> tuple[Floats, Floats]:
    """The low and high m/z of every scan's window, equal for scans of the same window."""
    lows, highs = scans.window_low_mz.round(3), scans.window_high_mz.round(3)
    if not _are_observed(np.column_stack([lows, highs])[usable]):
        return lows, highs
    warnings.append("The file has only the range of each scan's peaks, so the scan windows are inferred from those.")
    rest = np.flatnonzero(usable)
    while len(rest):
        widest = rest[(highs[rest] - lows[rest]).argmax()]
        shared = np.minimum(highs[rest], highs[widest]) - np.maximum(lows[rest], lows[widest])
        alike = shared >= ALIKE * (np.maximum(highs[rest], highs[widest]) - np.minimum(lows[rest], lows[widest]))
        alike |= rest == widest
        members, rest = rest[alike], rest[~alike]
        lows[members], highs[members] = np.floor(lows[members].min()), np.ceil(highs[members].max())
    return lows, highs


def _are_observed(ranges: Floats) -> bool:
    """A method's windows repeat, or are round numbers."""
    is_round = np.isclose(ranges, ranges.round(2), rtol=0, atol=1e-4).all(axis=1)
    return bool(len(np.unique(ranges, axis=0)) > len(ranges) / 2 and is_round.mean() < 0.5)
