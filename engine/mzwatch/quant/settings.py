"""The settings that every analysis with a sample sheet shares."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from pydantic import Field, field_validator

from mzwatch.analysis import Settings
from mzwatch.review.settings import ReviewSettings

if TYPE_CHECKING:
    from mzwatch.quant.sheet import SampleSheet

Normalisation = Literal["none", "sum", "median", "pqn"]
DriftCorrection = Literal["auto", "none", "batch", "drift"]
BlankRule = Literal["median", "every-sample"]
PresenceIn = Literal["any-group", "all-samples"]
Weighting = Literal["none", "1/x", "1/x2"]
CurveFit = Literal["linear", "through-zero", "quadratic"]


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


class CalibrationSettings(Settings):
    weighting: Weighting | None = None
    """The weight of a standard's squared residual in its curve. Default: a Skyline document's, or else 1/x2."""
    curve_fit: CurveFit | None = None
    """The curve's shape. Default: a Skyline document's, or else linear."""
    concentration_unit: str | None = Field(None, max_length=40)
    """The unit of the sample sheet's concentrations, such as ng/mL. It is only shown."""
    lod_sd: float | None = Field(None, gt=0, le=100)
    """The LOD lies this many standard deviations above the blanks' mean. Default: a Skyline document's, or else 2."""
    max_bias_percent: float = Field(15, gt=0)
    """How far a standard or QC may lie from its nominal concentration, and the highest CV of a level."""
    max_bias_lowest_percent: float = Field(20, gt=0)
    """The same at the lowest level. The LOQ is the lowest level down to which bias and CV stay within this."""
    min_standards_passing: float = Field(0.75, ge=0, le=1)
    """The fraction of its standards that must be within the limits, or the curve fails."""
    min_levels: int = Field(3, ge=1)
    """A curve with fewer levels fails. Regulated bioanalysis asks for 6."""
    min_qcs_passing: float = Field(0.66, ge=0, le=1)
    """The fraction of the QCs that must be within the limits, with half of those at each level, or the batch fails."""
    max_carry_over_percent: float = Field(20, gt=0)
    """The highest area in a blank, as a percentage of the lowest standard's."""
    max_ion_ratio_deviation_percent: float = Field(30, gt=0)
    """How far the ratio of a qualifier to the quantifier may lie from the standards'."""

    @field_validator("weighting", "curve_fit", mode="before")
    @classmethod
    def _any_spelling_of_curve(cls, value: Any) -> Any:
        return curve_term(value) if isinstance(value, str) else value


def curve_term(written: str) -> str:
    """Our word for a weighting or fit as Skyline or a person writes it: ``1/(x*x)``, ``linear_through_zero``."""
    word = re.sub(r"[\s()^]", "", written.lower()).replace("_", "-").replace("x*x", "x2").replace("\u00b2", "2")
    return "through-zero" if word.replace("-", "").endswith("throughzero") else word
