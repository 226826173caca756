"""Stitching of segmented direct-infusion FTMS runs into one spectrum."""

from mzwatch.analyses.stitch.settings import StitchSettings
from mzwatch.analysis import Analysis

ANALYSIS = Analysis(
    "stitch",
    "Stitch the scan windows of a direct-infusion FTMS run into one peak list (replaces S7).",
    StitchSettings,
    "mzwatch.analyses.stitch.pipeline:stitch",
    demo="mzwatch.simulate.stitch:demo",
)
