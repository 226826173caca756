"""wSIMCity's scan definition: one duty cycle as a table, checked against a run scan by scan."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mzwatch.analyses.adducts.detection.cycle import MIN_CYCLES, Window, scans_of, surveys_of
from mzwatch.arrays import Bools, Floats, Ints
from mzwatch.errors import InputError
from mzwatch.notices import warn
from mzwatch.readers.table import Column, read_table
from mzwatch.run import Run, Scans

_COLUMNS = (
    Column("ScanType", "text"),
    Column("WindowStart"),
    Column("WindowEnd"),
    Column("AcquisitionStart", aliases=("AquisitionStart",)),
    Column("AcquisitionEnd", aliases=("AquisitionEnd",)),
)
_IS_SURVEY = {"WSIM": True, "SIM": True, "MS1": True, "NL": False, "MS2": False}
_SLACK_MZ = 1.0


@dataclass(frozen=True)
class ScanDefinition:
    """One entry for each scan of a cycle. The ranges have a column for their start and one for their end."""

    path: Path
    line: Ints
    survey: Bools
    recorded: Floats
    precursors: Floats

    def partner(self, row: int) -> int | None:
        """The WSIM row that shows the precursors of an NL row: the latest before it that covers them."""
        low, high = self.precursors[row]
        for back in range(1, len(self.line)):
            other = (row - back) % len(self.line)
            start, end = self.precursors[other]
            if self.survey[other] and start - _SLACK_MZ <= low and high <= end + _SLACK_MZ:
                return other
        return None


def read_scan_definition(path: Path) -> ScanDefinition:
    table = read_table(path, _COLUMNS, "scan definition")

    def fault(problem: str, line: int) -> InputError:
        return InputError(problem, path=path, place=f"line {line}", remedy="Correct the row.")

    for row in table.itertuples():
        if row.ScanType.upper() not in _IS_SURVEY:
            raise fault(f"the scan type '{row.ScanType[:40]}' is neither WSIM nor NL", row.Index)
        if not (0 <= row.WindowStart < row.WindowEnd and 0 <= row.AcquisitionStart < row.AcquisitionEnd):
            raise fault("a range does not start below its end", row.Index)
    definition = ScanDefinition(
        path,
        table.index.to_numpy(),
        table["ScanType"].str.upper().map(_IS_SURVEY).to_numpy(bool),
        table[["WindowStart", "WindowEnd"]].to_numpy(),
        table[["AcquisitionStart", "AcquisitionEnd"]].to_numpy(),
    )
    if definition.survey.all():
        raise InputError("the scan definition has no NL row", path=path, remedy="List every scan of one cycle.")
    for fragment in np.flatnonzero(~definition.survey):
        if definition.partner(int(fragment)) is None:
            raise fault("no WSIM row covers this NL row's acquisition range", definition.line[fragment])
    return definition


def defined_windows(run: Run, definition: ScanDefinition) -> list[Window]:
    """The definition's windows, if every scan of the run agrees with it. The run may start anywhere in a cycle."""
    is_survey = np.isin(np.arange(len(run)), scans_of(surveys_of(run)))
    positions = np.flatnonzero(is_survey | (run.scans.ms_level == 2))
    scans, length = run.scans.take(positions), len(definition.line)
    cycles = [(np.arange(len(positions)) + start) % length for start in range(length)]
    first_faults = [
        np.append(_agreement(scans, is_survey[positions], definition, rows), False).argmin() for rows in cycles
    ]
    rows, fault = cycles[int(np.argmax(first_faults))], int(max(first_faults))
    if fault < len(positions):
        low, high = definition.precursors[rows[fault]]
        expected = f"{'a WSIM' if definition.survey[rows[fault]] else 'an NL'} scan of {low:g}-{high:g}"
        found = _describe(scans, fault, is_survey[positions[fault]])
        raise InputError(
            f"it is {found}, but line {definition.line[rows[fault]]} of {definition.path.name} expects {expected}",
            path=run.path,
            place=f"scan {scans.number[fault]}",
            remedy="Correct the scan definition, or leave it out and the cycle is worked out from the run.",
        )
    if len(positions) < MIN_CYCLES * length:
        raise InputError(f"it has fewer than {MIN_CYCLES} cycles", path=run.path, remedy="Check that it is complete.")
    recorded = np.column_stack([scans.window_low_mz, scans.window_high_mz])
    if (other := (abs(recorded - definition.recorded[rows]) > _SLACK_MZ).any(axis=1)).any():
        at = int(other.argmax())
        warn(
            f"{run.name}, scan {scans.number[at]}: it recorded {recorded[at, 0]:g}-{recorded[at, 1]:g}, unlike the "
            f"window on line {definition.line[rows[at]]} of {definition.path.name}. The acquisition ranges agree."
        )
    return [
        Window(low, high, positions[rows == definition.partner(row)], positions[rows == row])
        for row, (low, high) in enumerate(definition.precursors)
        if not definition.survey[row]
    ]


def _agreement(scans: Scans, is_survey: Bools, definition: ScanDefinition, rows: Ints) -> Bools:
    """Whether each scan is what its row expects. What the file does not state cannot disagree."""
    low, high = definition.precursors[rows].T
    survey = definition.survey[rows]
    uncovered = (scans.window_low_mz > low + _SLACK_MZ) | (scans.window_high_mz < high - _SLACK_MZ)
    middle = (scans.isolation_low_mz + scans.isolation_high_mz) / 2
    elsewhere = abs(np.where(np.isnan(middle), scans.precursor_mz, middle) - (low + high) / 2) > _SLACK_MZ
    agrees: Bools = (is_survey == survey) & ~np.where(survey, uncovered, elsewhere)
    return agrees


def _describe(scans: Scans, at: int, is_survey: bool) -> str:
    if is_survey:
        kind, low, high = "a SIM or MS1 scan", scans.window_low_mz[at], scans.window_high_mz[at]
    else:
        kind, low, high = "an MS2 scan", scans.isolation_low_mz[at], scans.isolation_high_mz[at]
    if high > low:
        return f"{kind} of {low:g}-{high:g}"
    return kind if np.isnan(scans.precursor_mz[at]) else f"{kind} at {scans.precursor_mz[at]:g}"
