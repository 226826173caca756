"""What can be set for targeted analysis and for its statistics."""

from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from mzwatch.analyses.srm.concentrations.settings import ConcentrationSettings
from mzwatch.analysis import Settings

Workflow = Literal["LABEL_FREE", "SPIKE_IN", "LABEL"]


class ProphetSettings(Settings):
    fdr: float = Field(0.01, gt=0, le=1)
    """The q-value up to which targets are counted and shown as accepted."""
    weights: Path | None = None
    """Apply these saved weights and learn none: a result's weights.tsv, or mProphet's classifier table."""
    seed: int = Field(1, ge=0)
    """Decides how the records are split for cross-validation."""
    repeats: int = Field(10, ge=1, le=100)
    """Repeats of the cross-validation. A record's score is the mean of its held-out scores."""
    null_model: Literal["decoys", "normal"] = "decoys"
    """Where p-values come from: the decoys' own scores, or as in mProphet a normal distribution fitted to them, which
    is anti-conservative where decoys have a long tail."""
    ignore_scores: tuple[str, ...] = ()
    """Sub-scores to leave out of learning, by their column names."""


class SrmSettings(ProphetSettings, ConcentrationSettings):
    transitions: tuple[Path, ...] = Field(min_length=1)
    """The transition list: a table in the layout of mMap, Skyline, OpenSWATH, DIA-NN, El-MAVEN, Agilent, Sciex, Thermo
    or Waters; TraML; a Skyline document (.sky, .sky.zip); or a .pqp or .blib library. Several need list_patterns."""
    list_patterns: tuple[str, ...] = ()
    """For each list in turn, the names of the runs that it is for, such as *_plate1_*. The first match counts."""
    workflow: Workflow | None = None
    """LABEL_FREE has no reference. In SPIKE_IN a spiked reference says where the peak is. In LABEL both labels come
    from samples and count alike. Default: from the list."""
    reference_isotope: str = Field("heavy", min_length=1)
    """The list's label of the reference; light for inverted labelling."""
    mz_tolerance_da: float | None = Field(None, gt=0, le=2)
    """How far a trace's Q1 and Q3 may each lie from the list's; for PRM and DIA, a fragment's peak. Default: a Skyline
    document's own, or else 0.1, and up to 0.7 where the list's m/z are nominal."""
    mz_tolerance_ppm: float | None = Field(None, gt=0, le=1000)
    """For PRM and DIA, how far a peak may lie from the listed m/z. Default: 20 for an Orbitrap, 50 for a TOF, 30 where
    the file does not say, and 0.5 Da at unit resolution."""
    cycle_time_s: float | None = Field(None, gt=0, le=600)
    """For SRM stored as spectra, as in QTRAP mzXML: a cycle in which a transition has no scan then counts as zero."""
    peak_width_s: float | None = Field(None, gt=0, le=3600)
    """The usual width of a peak at half height, which sets the smoothing. Default: measured in each run."""
    max_candidates: int = Field(5, ge=1, le=50)
    """Peak groups kept for each transition group and run."""
    calibrate_times: bool = True
    """Fit the list's retention times to each run's clear peaks, which takes up drift and turns iRT into minutes."""
    min_signal_to_noise: float = Field(10, ge=0)
    """Without measured decoys, a confident peak group needs this much, and transitions that agree."""

    @field_validator("transitions", "list_patterns", mode="before")
    @classmethod
    def _one_or_more(cls, value: Any) -> Any:
        return (value,) if isinstance(value, str | Path) else value

    @field_validator("workflow", mode="before")
    @classmethod
    def _any_spelling(cls, value: Any) -> Any:
        return value.upper().replace("-", "_") if isinstance(value, str) else value

    @model_validator(mode="after")
    def _a_pattern_for_each_list(self) -> Self:
        if len(self.list_patterns) != len(self.transitions) and (self.list_patterns or len(self.transitions) > 1):
            raise ValueError("give one entry of list_patterns for each list in transitions, in the same order")
        return self
