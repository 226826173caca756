"""Quality control of any run."""

from mzwatch.analyses.qc.settings import QcSettings
from mzwatch.analysis import Analysis

ANALYSIS = Analysis(
    "qc",
    "Check any run: chromatograms, scan rates, injection times, spray dropouts and reference ions; also as mzQC.",
    QcSettings,
    "mzwatch.analyses.qc.pipeline:qc",
    demo="mzwatch.simulate.qc:demo",
)
