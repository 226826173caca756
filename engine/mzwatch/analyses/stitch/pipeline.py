"""From runs to a Result."""

from collections.abc import Sequence
from pathlib import Path

from mzwatch.analyses.stitch.method import stitch_run
from mzwatch.analyses.stitch.settings import StitchSettings
from mzwatch.analyses.stitch.settings_file import read_settings_file
from mzwatch.analysis import Progress, part_of
from mzwatch.readers.spectra import read_run
from mzwatch.results.model import Plot, Result, Series, Table, Zoom


def stitch(inputs: Sequence[Path], settings: StitchSettings, progress: Progress) -> Result:
    import pandas as pd

    per_segment = read_settings_file(settings.settings_csv) if settings.settings_csv else settings.segments
    runs = []
    for at, path in enumerate(inputs):
        step = part_of(progress, at / len(inputs), (at + 1) / len(inputs))
        runs.append(stitch_run(read_run(path, ms_levels={1}, centroid=True, progress=step), settings, per_segment))
    peaks = pd.concat([run.peaks.assign(run=run.name) for run in runs], ignore_index=True)
    series = [Series(run.name, run.peaks.mz.to_numpy(), run.peaks.intensity.to_numpy(), "sticks") for run in runs]
    return Result(
        {"peaks": len(peaks), "segments": len(runs[0].parts)},
        [warning for run in runs for warning in run.warnings],
        {"peaks": Table("Peaks", peaks, evidence=Zoom("spectrum", "mz", 1.5))},
        {"spectrum": Plot("Stitched spectrum", "m/z", "intensity", series)},
    )
