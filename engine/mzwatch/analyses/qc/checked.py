"""All that quality control finds in one run, without its peaks."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mzwatch.analyses.qc.channels import Channel, find_channels
from mzwatch.analyses.qc.dropouts import Dropout, find_dropouts
from mzwatch.analyses.qc.ions import Measured, measure_ion
from mzwatch.analyses.qc.overview import Overview, overview
from mzwatch.analyses.qc.settings import Ion, QcSettings
from mzwatch.arrays import Floats, Ints
from mzwatch.errors import InputError
from mzwatch.run import Run, Scans


@dataclass(frozen=True)
class Checked:
    path: Path
    name: str
    scans: Scans
    totals: Floats
    """Each spectrum's summed intensity."""
    tallest: Floats
    """Each spectrum's greatest intensity."""
    peak_counts: Ints
    channels: list[Channel]
    chromatograms: int
    transitions: int
    time_range_min: tuple[float, float]
    """NaN where nothing has a time."""
    overview: Overview
    dropouts: list[Dropout] | None
    ions: list[Measured]
    warnings: list[str]
    """The reader's."""

    def rows(self, level: int) -> Ints:
        """The spectra of one MS level, in time order."""
        rows = np.concatenate([np.zeros(0, int), *(one.rows for one in self.channels if one.level == level)])
        return rows[np.lexsort((rows, self.scans.rt_min[rows]))]


def check_run(run: Run, ions: Sequence[Ion], settings: QcSettings) -> Checked:
    channels, totals, tallest = find_channels(run), run.total_intensity(), run.base_peak_intensity()
    shown = overview(run, channels, totals, tallest)
    if not channels and not shown.tic and not shown.base_peak:
        remedy = "The acquisition may have ended early; check the instrument's log."
        raise InputError("it has no mass spectra and no ion chromatograms", path=run.path, remedy=remedy)
    times = [run.scans.rt_min[channel.rows] for channel in channels]
    times += [trace.time_min for trace in (*shown.tic, *shown.base_peak) if shown.timed]
    return Checked(
        path=run.path,
        name=run.name,
        scans=run.scans,
        totals=totals,
        tallest=tallest,
        peak_counts=np.diff(run.offsets),
        channels=channels,
        chromatograms=len(run.chromatograms),
        transitions=sum(one.kind in ("srm", "sim") for one in run.chromatograms),
        time_range_min=(np.fmin.reduce(np.concatenate(times)), np.fmax.reduce(np.concatenate(times))),
        overview=shown,
        dropouts=find_dropouts(run, channels, totals, settings),
        ions=[measure_ion(run, channels, ion, settings) for ion in ions],
        warnings=run.warnings,
    )
