"""What can be set for concentrations."""

from pathlib import Path

from mzwatch.quant.settings import CalibrationSettings, StudySettings


class ConcentrationSettings(CalibrationSettings, StudySettings):
    analytes: Path | None = None
    """How each analyte is calibrated: a table with the column analyte, and any of internal_standard,
    concentration_multiplier, weighting, curve_fit, unit and quantify. Default: by its heavy label, if it has one."""
