"""Which settings were in force: the values that the data decided, and the settings that had no effect."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from mzwatch.analyses.stitch.annotation.annotate import Annotated
from mzwatch.analyses.stitch.runs import RunPeaks
from mzwatch.analyses.stitch.scans.selection import SIGNS
from mzwatch.analyses.stitch.settings import SegmentSettings, StitchSettings

_FOR_S7 = ("bin_width", "overlap_tolerance_da")
_FOR_SCANS = (
    *("method", "settings_csv", "segments", "repetition_rate", "skip_front", "skip_rear", "windows", "start_min"),
    *("end_min", "scan_normalisation", "scaling", "min_overlap_matches", "edge_trim_mz", "workbooks"),
    "write_settings_csv",
)


def resolved_settings(
    settings: StitchSettings,
    runs: Sequence[RunPeaks],
    frames: Mapping[str, pd.DataFrame],
    annotated: Sequence[Annotated],
    tolerance_ppm: float,
) -> dict[str, Any]:
    """Where runs differ, the time range spans them all, and windows and segments stay as given."""
    signs = [name for name, sign in SIGNS.items() if (frames["peaks"]["polarity"] == sign).any()]
    resolved: dict[str, Any] = {
        "tolerance_ppm": tolerance_ppm,
        "polarity": "both" if len(signs) > 1 else next(iter(signs), None),
        "adducts": list(dict.fromkeys(adduct.name for one in annotated for adduct in one.adducts)),
        "min_signal_to_noise": settings.min_signal_to_noise or 0,
    }
    stitched = [run.in_force for run in runs if run.is_stitched]
    if not stitched:
        return resolved
    fewest = math.ceil(frames["segments"]["scans_kept"].min() * settings.least_rate / 100)
    resolved |= {
        "repetition_rate": settings.least_rate,
        "min_signal_to_noise": settings.least_signal_to_noise(fewest),
        "scan_normalisation": settings.normalises_by,
        "scaling": settings.scales_by,
        "min_overlap_matches": settings.least_matches,
    }
    for name, outermost in (("start_min", min), ("end_min", max)):
        if getattr(settings, name) is None and math.isfinite(time := outermost(run[name] for run in stitched)):
            resolved[name] = float(time)
    for name in ("windows", "segments"):
        if all(run[name] == stitched[0][name] for run in stitched) and not (
            name == "segments" and settings.settings_csv
        ):
            resolved[name] = stitched[0][name]
    return resolved


def idle_settings(
    settings: StitchSettings, per_segment: Sequence[SegmentSettings], runs: Sequence[RunPeaks]
) -> Iterator[str]:
    """A warning for the settings that were changed to no effect."""
    stitched = [run for run in runs if run.is_stitched]
    one_segment = bool(stitched) and all(len(run.in_force["windows"]) == 1 for run in stitched)
    for applies, names, where in (
        (not stitched, _FOR_SCANS, "on ready peak lists"),
        (one_segment, ("scaling", "min_overlap_matches", "edge_trim_mz"), "on a single segment"),
        (len(runs) == 1 and (settings.method == "s7" or not stitched), ("tolerance_ppm",), "here on a single run"),
        (not (settings.compounds or settings.elements), ("max_q_value",), "without compounds or elements"),
        (not settings.sample_sheet, ("keep_artefacts",), "without a sample sheet"),
    ):
        if applies and (idle := [name for name in names if name in settings.changed()]):
            yield f"These settings have no effect {where}: {', '.join(idle)}."
    idle = [name for name in _FOR_S7 if any(name in segment.changed() for segment in per_segment)]
    if idle and stitched and settings.method == "robust":
        yield f"These segment settings have no effect unless the method is s7: {', '.join(idle)}."
