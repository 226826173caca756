"""Which runs are blanks, controls and replicates of each other: by the sample sheet, or else by their names."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from mzwatch.analyses.adducts.settings import AdductSettings
from mzwatch.notices import listed, warn
from mzwatch.quant.run_names import is_control_group
from mzwatch.quant.sheet import BLANK_TYPES, SampleSheet

_MOST_REPLICATES = 8


@dataclass(frozen=True)
class RunRoles:
    blanks: list[str]
    controls: list[str]
    """Samples of the same matrix that were not exposed."""
    replicates: dict[str, list[str]]
    """For a sample's run, the nearest other runs of its group, or else of its sample."""
    excluded: list[str]
    """They have candidates and heights, but are no evidence for or against an adduct."""

    @property
    def references(self) -> list[str]:
        return [*self.blanks, *self.controls]


def run_roles(runs: Sequence[str], sheet: SampleSheet | None, settings: AdductSettings) -> RunRoles:
    if sheet is None:
        blanks = [run for run in runs if any(fnmatchcase(run.lower(), one.lower()) for one in settings.blanks)]
        if blanks and len(blanks) < len(runs):
            warn(
                f"By their names, these runs count as blanks: {listed(blanks)}. A control group is no blank, since its "
                "adducts are real: say what each run is in a sample sheet."
            )
        return RunRoles(blanks, [], {}, [])
    if settings.blanks != AdductSettings.model_fields["blanks"].default:
        warn(f"The setting blanks has no effect, since {sheet.path.name} says which runs are blanks.")
    rows = sheet.of_runs(runs).drop_duplicates("run")
    excluded, rows = rows.loc[rows["exclude"], "run"].tolist(), rows[~rows["exclude"]]
    samples = rows[rows["sample_type"] == "unknown"]
    is_control = samples["group"].map(lambda name: _is_control(name, settings.reference_group)).astype(bool)
    exposed = samples[~is_control]
    together = exposed["group"].mask(exposed["group"] == "", exposed["sample"])
    replicates = {}
    for members in exposed.loc[together != "", "run"].groupby(together).agg(list):
        for at, run in enumerate(members):
            nearest = sorted(range(len(members)), key=lambda other: abs(other - at))[1 : _MOST_REPLICATES + 1]
            replicates[run] = [members[other] for other in nearest]
    blanks = rows.loc[rows["sample_type"].isin(BLANK_TYPES), "run"].tolist()
    return RunRoles(blanks, samples.loc[is_control, "run"].tolist(), replicates, excluded)


def _is_control(group: str, reference: str | None) -> bool:
    return group.casefold() == reference.casefold() if reference else is_control_group(group)
