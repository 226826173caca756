"""What a person should know before trusting a stitched run."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from mzwatch.analyses.stitch.model import SegmentPeaks, Stitched
from mzwatch.analyses.stitch.settings import REPEATS_NEEDED, StitchSettings

STRONG_SCALING = 10


def run_warnings(stitched: Stitched, settings: StitchSettings) -> Iterator[str]:
    yield from stitched.warnings
    if settings.method == "s7" and not (settings.settings_csv or settings.segments):
        yield "No segment settings were given: bin width 5, overlap tolerance 0.001 Da, no calibrants, no time limit."
    yield from _about_scans(stitched.parts)
    yield from _about_filters(stitched.parts, settings)
    yield from _about_overlaps(stitched, settings)


def _about_scans(parts: Sequence[SegmentPeaks]) -> Iterator[str]:
    dropped = Counter(reason for part in parts for reason in part.review.dropped if reason)
    for reason, count in dropped.items():
        where = _named([part for part in parts if reason in part.review.dropped])
        yield f"Dropped {count} scan{'s' * (count > 1)} of {where} for the {reason}."
    times = [part.review.injection_ms[part.review.kept] for part in parts]
    longest = np.fmax.reduce(np.concatenate(times))
    starved = [part for part, time in zip(parts, times, strict=True) if (time >= longest * 0.9999).any()]
    if longest >= 10 and abs(longest - round(longest, -1)) < 0.01:  # limits are round numbers, and measured times not
        yield (
            f"Scans of {_named(starved)} ran to the longest injection time, {longest:.0f} ms. "
            "Unless the method fixes that time, the spray was weak or lost."
        )


def _about_filters(parts: Sequence[SegmentPeaks], settings: StitchSettings) -> Iterator[str]:
    if empty := [part for part in parts if not len(part.kept)]:
        yield f"No peak passes the filters in {_named(empty)}."
    floor = settings.least_signal_to_noise(1)
    unknown = np.isnan([part.noise for part in parts]).all()
    if floor and unknown:
        yield "There are too few peaks to tell the noise level, so none was dropped for its signal-to-noise ratio."
    few = [part for part in parts if part.signals.scans < REPEATS_NEEDED]
    if floor and few and not unknown:
        yield f"With under {REPEATS_NEEDED} scans in {_named(few)}, peaks are kept from {floor:g} times the noise."
    lax = [part for part in parts if 100 / part.signals.scans >= settings.least_rate]
    if not floor and lax:
        yield f"In {_named(lax)} a peak of one scan meets the repetition rate, so noise is kept."


def _about_overlaps(stitched: Stitched, settings: StitchSettings) -> Iterator[str]:
    scaled = settings.scales_by != "none"
    flagged = [overlap for overlap in stitched.overlaps if overlap.flagged and (scaled or overlap.exists)]
    if flagged:
        lowers = _named([overlap.lower for overlap in flagged])
        shared = "No peak is" if settings.least_matches == 1 else f"Fewer than {settings.least_matches} peaks are"
        yield f"{shared} shared by {lowers} and the next" + (", so the ratio is taken as 1." if scaled else ".")
    if (spread := stitched.factors.max() / stitched.factors.min()) > STRONG_SCALING:
        yield (
            f"Scaling changes the segments' relative heights {spread:,.0f}-fold. Ratios at a window's edge are biased: "
            "consider edge_trim_mz, or scaling by the median or none."
        )


def _named(parts: Sequence[SegmentPeaks]) -> str:
    """Such as "segment 3 (m/z 210-310)" or "segments 1-4, 7"."""
    if len(parts) == 1:
        return str(parts[0].segment)
    numbers = np.array([part.segment.number for part in parts])
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return "segments " + ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
