"""Accurate mass and time tag matching: LC-MS features, aligned to a tag database and identified from it."""

from mzwatch.analyses.amt.settings import AmtSettings
from mzwatch.analysis import Analysis

ANALYSIS = Analysis(
    "amt",
    "Find LC-MS features and match them to accurate mass and time tags, with q-values (replaces VIPER).",
    AmtSettings,
    "mzwatch.analyses.amt.pipeline:amt",
    demo="mzwatch.simulate.amt:demo",
)
