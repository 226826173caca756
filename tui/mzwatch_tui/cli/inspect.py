"""mzwatch inspect."""

import json
import math
from pathlib import Path

from mzwatch.acquisition import ScanType, acquisition_of
from mzwatch.acquisition.facts import run_facts
from mzwatch.readers.spectra import read_run
from mzwatch.readers.summary import summarise
from mzwatch_tui.cli.options import JsonSwitch
from mzwatch_tui.cli.output import print_metrics, print_table, progress_bar, say

_MOST_TYPES = 40


def inspect(file: Path, /, *, as_json: JsonSwitch = False) -> None:
    """Say when and how a run was acquired, and count its spectra, chromatograms and peaks.

    Parameters
    ----------
    file
        A run in any format that mzwatch reads.
    """
    with progress_bar() as progress:
        run = read_run(file, progress=progress)
    for warning in run.warnings:
        say(f"Warning: {warning}")
    acquisition = acquisition_of(run)
    facts = run_facts(run) | {"serial_number": run.header.serial_number or None}
    if as_json:
        types = [_described(one) for one in acquisition.types]
        print(json.dumps({**summarise(run), **facts, "features": acquisition.features, "scan_types": types}))
        return
    print_metrics({**facts, "mode": acquisition.description, **summarise(run)})
    if plug := acquisition.plug:
        print(f"\nThe sample's plug passes from {plug.start_min:.2f} to {plug.end_min:.2f} min.")
    if rows := [(len(one.rows), one.name) for one in acquisition.types]:
        print()
        print_table([("spectra", "scan type"), *rows[:_MOST_TYPES]])
        if len(rows) > _MOST_TYPES:
            print(f"and {len(rows) - _MOST_TYPES} more, which --json lists")


def _described(one: ScanType) -> dict[str, object]:
    numbers = {name: getattr(one, name) for name in ("level", "polarity", "low_mz", "high_mz", "faims_cv")}
    known = {name: None if math.isnan(value) else value for name, value in numbers.items()}
    return {"name": one.name, "role": one.role, "spectra": len(one.rows), **known}
