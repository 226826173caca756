"""The tables that account for a stitched run: its segments, overlaps and scans."""

import numpy as np
import pandas as pd

from mzwatch.analyses.stitch.model import Overlap, Stitched
from mzwatch.analyses.stitch.peaks.overlaps import median_ratio
from mzwatch.chem.tolerance import ppm_error, to_ppm


def run_tables(stitched: Stitched) -> dict[str, pd.DataFrame]:
    tables = {
        "peaks": stitched.peaks,
        "segments": _segments(stitched),
        "overlaps": _overlaps(stitched),
        "pairs": _pairs(stitched),
        "scans": _scans(stitched),
    }
    if (time := stitched.time).trace is not None:
        tables["injection"] = time.trace.assign(start_min=time.start_min, end_min=time.end_min)
    kind = {"polarity": stitched.scan_set.polarity, "faims_cv": stitched.scan_set.faims_cv}
    return {name: table.assign(**kind) for name, table in tables.items()}


def _segments(stitched: Stitched) -> pd.DataFrame:
    rows = []
    for part, factor in zip(stitched.parts, stitched.factors, strict=True):
        calibrant = part.segment.settings.calibrant_mz or np.nan
        rows.append(
            {
                "segment": part.segment.number,
                "window": part.segment.window,
                "peaks": len(part.kept),
                "scans_kept": part.signals.scans,
                "scans_dropped": len(part.segment.rows) - part.signals.scans,
                "injection_ms": np.median(part.review.injection_ms[part.review.kept]),
                "scale_factor": factor,
                "calibrant_mz": calibrant,
                "calibrant_error_ppm": to_ppm(-part.shift_da, calibrant),
                "noise_intensity": part.noise,
                "groups": len(part.groups.mz),
                "low_mz": part.segment.low,
                "high_mz": part.segment.high,
                "tolerance_ppm": stitched.tolerance_ppm,
                "background_scans": len(part.segment.background_rows),
            }
        )
    return pd.DataFrame(rows)


def _overlaps(stitched: Stitched) -> pd.DataFrame:
    overlaps = stitched.overlaps
    columns = {
        "lower_segment": np.array([overlap.lower.segment.number for overlap in overlaps], int),
        "overlap": np.array([overlap.window for overlap in overlaps], str),
        "matches": np.array([len(overlap.ratios) for overlap in overlaps], int),
        "flagged": np.array([overlap.flagged for overlap in overlaps], bool),
        "applied_ratio": stitched.factors[1:] / stitched.factors[:-1],
        "median_ratio": np.array([median_ratio(overlap) for overlap in overlaps]),
        "mean_ratio": np.array([overlap.ratios.mean() if len(overlap.ratios) else np.nan for overlap in overlaps]),
        "mz_offset_ppm": np.array([_mz_offset_ppm(overlap) for overlap in overlaps]),
    }
    return pd.DataFrame(columns)[np.array([overlap.exists for overlap in overlaps], bool)]


def _mz_offset_ppm(overlap: Overlap) -> float:
    offsets = ppm_error(overlap.upper.mz[overlap.upper_groups], overlap.lower.mz[overlap.lower_groups])
    return float(np.median(offsets)) if len(offsets) else np.nan


def _pairs(stitched: Stitched) -> pd.DataFrame:
    mz = np.concatenate([[], *(overlap.mz for overlap in stitched.overlaps)])
    return pd.DataFrame({"mz": mz, "ratio": np.concatenate([[], *(overlap.ratios for overlap in stitched.overlaps)])})


def _scans(stitched: Stitched) -> pd.DataFrame:
    pieces = [
        {
            "scan": stitched.scans.number[part.segment.rows],
            "segment": np.full(len(part.segment.rows), part.segment.number),
            "kept": part.review.kept,
            "dropped_for": part.review.dropped.astype(str),
            "injection_ms": part.review.injection_ms,
            "total_intensity": part.review.total_intensity,
            "calibrant_error_ppm": to_ppm(part.review.calibrant_error_da, part.segment.settings.calibrant_mz or 1),
            "factor": np.where(part.review.kept, part.review.factor, np.nan),
            "rt_min": stitched.scans.rt_min[part.segment.rows],
        }
        for part in stitched.parts
    ]
    columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    return pd.DataFrame(columns).sort_values("scan", kind="stable", ignore_index=True)
