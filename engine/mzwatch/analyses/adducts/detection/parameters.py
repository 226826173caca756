"""Where and how features are found, from the settings and from MS-DIAL's parameters."""

from dataclasses import dataclass

from mzwatch.chem.tolerance import Tolerance


@dataclass(frozen=True)
class Detection:
    """Where and how features are found and aligned."""

    rt_range_min: tuple[float, float]
    precursor_range: tuple[float, float]
    trace_tolerance: Tolerance | None
    """None leaves it to the run."""
    min_height: float
    min_points: int
    smoothing_scans: int | None
    align_tolerance: Tolerance
    align_tolerance_min: float
