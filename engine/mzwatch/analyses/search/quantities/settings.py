"""What can be set for the quantities of a search."""

from pathlib import Path

from pydantic import Field

from mzwatch.quant.settings import StudySettings


class QuantitySettings(StudySettings):
    fdr: float = Field(0.01, gt=0, le=1)
    """The q-value up to which spectra, peptides and proteins count as accepted."""
    quantify: bool = True
    """Quantify peptides and proteins: by reporter ions where there is an isobaric label, otherwise by MS1 areas."""
    match_between_runs: bool = True
    """Label-free: look for a peptide's peak in the aligned runs that did not identify it."""
    transfer_fdr: float = Field(0.01, gt=0, le=1)
    """Label-free: the q-value up to which such a peak is accepted."""
    impurities: Path | None = None
    """Isobaric: the reagent lot's isotopic impurities in percent, as on its certificate: a table with the column
    channel, and -2, -1, +1 and +2, or -13C, +15N and so on."""
    min_isolation_purity: float = Field(0.5, ge=0, le=1)
    """Isobaric: use a spectrum only if its peptide has this fraction of the MS1 signal in the isolation window."""
