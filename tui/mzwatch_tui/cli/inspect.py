"""mzwatch inspect."""

import json
from pathlib import Path

from mzwatch.readers.spectra import read_run
from mzwatch.readers.summary import summarise
from mzwatch_tui.cli.options import JsonSwitch
from mzwatch_tui.cli.output import print_metrics, progress_bar, say


def inspect(file: Path, /, *, as_json: JsonSwitch = False) -> None:
    """Count a file's spectra, chromatograms and peaks.

    Parameters
    ----------
    file
        A run in any format that mzwatch reads.
    """
    with progress_bar() as progress:
        run = read_run(file, progress=progress)
    for warning in run.warnings:
        say(f"Warning: {warning}")
    if as_json:
        print(json.dumps(summarise(run)))
    else:
        print_metrics(summarise(run))
