"""Targeted analysis of SRM/MRM, PRM and DIA runs, and the statistics of any table of peak group scores."""

from mzwatch.analyses.srm.settings import ProphetSettings, SrmSettings
from mzwatch.analysis import Analysis

ANALYSIS = Analysis(
    "srm",
    "Pick, score and quantify targets in SRM/MRM, PRM and DIA runs (replaces mMap, mQuest, mProphet and mInteract).",
    SrmSettings,
    "mzwatch.analyses.srm.pipeline:srm",
    demo="mzwatch.simulate.srm:demo mzwatch.simulate.calibration:demo",
)
PROPHET = Analysis(
    "prophet",
    "Combine a table's peak group scores into one, and estimate error rates from its decoys (replaces mProphet).",
    ProphetSettings,
    "mzwatch.analyses.srm.prophet:prophet",
    demo="mzwatch.simulate.srm_scores:demo",
)
