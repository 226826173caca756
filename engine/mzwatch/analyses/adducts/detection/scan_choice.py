"""Which of a run's MS2 scans are searched, and whether as traces (DIA) or spectrum by spectrum (DDA)."""

from typing import Literal

from mzwatch.acquisition import Role, ScanType, acquisition_of, left_out, usable_types
from mzwatch.acquisition.fragments import WIDE_MZ
from mzwatch.analyses.adducts.detection.cycle import scans_of, surveys_of
from mzwatch.errors import AnalysisError
from mzwatch.notices import warn
from mzwatch.run import Run

_FRAGMENTS: tuple[Role, ...] = ("dia", "all_ions", "prm", "dda")


def choose_scans(run: Run, asked: Literal["auto", "dia", "dda"]) -> tuple[bool, list[ScanType]]:
    """Whether the run is searched as DIA, and the types of its MS2 scans that this takes. The others are named."""
    acquisition = acquisition_of(run)
    if not acquisition.of(*_FRAGMENTS):
        remedy = "A neutral loss shows only in MS2: give a wide-SIM/MS2, DIA or DDA run."
        raise AnalysisError(f"it is {acquisition.description}, with no MS2 spectrum", path=run.path, remedy=remedy)
    if acquisition.plug:
        warn(
            f"{run.name} is a flow injection, where all ions come at once: their traces do not tell pairs from chance."
        )
    types = usable_types(run, _FRAGMENTS, "adducts", expected=("full", "sim"))
    has_surveys = bool(surveys_of(run))
    # Narrow windows without any survey scan have no precursor traces, but do state their precursors.
    traced = [one for one in types if one.role != "dda" and (has_surveys or not one.high_mz - one.low_mz <= WIDE_MZ)]
    selected = [one for one in types if one not in traced]
    if asked == "dia" or (asked == "auto" and len(scans_of(traced)) > len(scans_of(selected))):
        left_out(run, selected, "the run is searched as DIA; set acquisition to dda to search them instead")
        return True, traced
    chosen = types if asked == "dda" else [one for one in types if one in selected or one.role == "prm"]
    left_out(run, [one for one in types if one not in chosen], "the run is searched as DDA; see acquisition")
    return False, chosen
