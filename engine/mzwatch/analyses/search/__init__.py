"""Open modification search of peptide spectra."""

from mzwatch.analyses.search.settings import SearchSettings
from mzwatch.analysis import Analysis

ANALYSIS = Analysis(
    "search",
    "Identify peptides with any mass shift, then locate and explain the shift (replaces SpecOMS).",
    SearchSettings,
    "mzwatch.analyses.search.pipeline:search",
    demo="mzwatch.simulate.search:demo",
)
