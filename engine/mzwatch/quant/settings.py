"""The settings that every analysis with a sample sheet shares."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import Field

from mzwatch.analysis import Settings
from mzwatch.review.settings import ReviewSettings

if TYPE_CHECKING:
    from mzwatch.quant.sheet import SampleSheet

Normalisation = Literal["none", "sum", "median", "pqn"]
DriftCorrection = Literal["auto", "none", "batch", "drift"]
BlankRule = Literal["median", "every-sample"]
PresenceIn = Literal["any-group", "all-samples"]


class SheetSettings(Settings):
    sample_sheet: Path | None = None
    """What each run is: a table with the column run, and any of sample_type, sample, group, batch, injection_order,
    concentration, dilution and exclude. Or DIMSpy's file list, or a sequence of Xcalibur, MassHunter or Analyst."""

    def read_sheet(self) -> "SampleSheet | None":
        from mzwatch.quant.sheet import read_sample_sheet

        return read_sample_sheet(self.sample_sheet) if self.sample_sheet else None


class StudySettings(ReviewSettings, SheetSettings):
    min_replicates: int = Field(1, ge=1)
    """Replicate filter: a sample has an analyte only if this many of its runs have it, or all of them if fewer."""
    min_fold_over_blank: float = Field(3, ge=0)
    """Blank filter: the samples must have this many times as much as the blanks. 0 turns it off."""
    blank_rule: BlankRule = "median"
    """What must lie above the blanks: the samples' median or any group's, as in pmp; or every sample, as in DIMSpy."""
    min_presence: float = Field(0.5, ge=0, le=1)
    """Presence filter: the fraction of the samples that must have an analyte."""
    presence_in: PresenceIn = "any-group"
    """Where that fraction is counted: within each group, of which one must reach it; or over all samples and QCs."""
    normalisation: Normalisation | None = None
    """Make up for differing amounts of sample. Default: pqn for profiles, median for proteomes, none for targeted
    assays."""
    drift_correction: DriftCorrection = "auto"
    """Correct from the QCs: auto where held-out QCs show that it helps; batch (each batch's level) or drift (also
    the trend within it) always."""
    max_qc_rsd_percent: float | None = Field(None, gt=0)
    """Drop analytes whose QCs vary by more than this, after correction. 20 or 30 is usual."""
    reference_group: str | None = None
    """Compare each other group with this one. Default: every pair of groups."""
    max_comparison_q: float = Field(0.05, gt=0, le=1)
    """The q-value up to which a difference between groups is counted and shown as accepted."""
