"""Open and closed searches of peptide spectra."""

from mzwatch.analyses.search.settings import SearchSettings
from mzwatch.analysis import Analysis

ANALYSIS = Analysis(
    "search",
    "Identify and quantify peptides and proteins, with any mass shift located and explained (replaces SpecOMS).",
    SearchSettings,
    "mzwatch.analyses.search.pipeline:search",
    demo="mzwatch.simulate.search:demo mzwatch.simulate.proteomics:demo",
)
