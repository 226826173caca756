"""A run's total ion current and base-peak chromatograms, whatever kind of run it is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mzwatch.analyses.qc.channels import POLARITY_NAMES, Channel
from mzwatch.analyses.qc.traces import Trace, combine, stored_traces
from mzwatch.arrays import Floats, Ints
from mzwatch.run import Run


@dataclass(frozen=True)
class Overview:
    tic: list[Trace]
    """One for each polarity."""
    base_peak: list[Trace]
    timed: bool = True
    """False where the spectra have no times, so that the traces go by spectrum number."""


def overview(run: Run, channels: Sequence[Channel], totals: Floats, tallest: Floats) -> Overview:
    """From MS1 spectra; else from the stored transitions; else from the fragment spectra; else as the file has them."""
    level = min((channel.level for channel in channels), default=0)
    transitions = stored_traces(run, "srm", "sim")
    if level != 1 and transitions:
        return Overview([combine("transitions", transitions)], [combine("transitions", transitions, np.maximum)])
    if not level:
        return Overview(stored_traces(run, "tic"), stored_traces(run, "bpc"))
    timed = bool(np.isfinite(run.scans.rt_min).any())
    time = run.scans.rt_min if timed else np.arange(1.0, len(run) + 1)
    shown = Overview([], [], timed)
    for polarity, name in POLARITY_NAMES.items():
        alike = [one for one in channels if (one.level, one.polarity) == (level, polarity)]
        rows = [one.rows[np.isfinite(time[one.rows])] for one in [one for one in alike if one.targeted] or alike]
        if rows := [one for one in rows if len(one)]:
            label = f"MS{level} {name}".strip()
            shown.tic.append(_joined(label, rows, time, totals, np.add))
            shown.base_peak.append(_joined(label, rows, time, tallest, np.maximum))
    return shown


def _joined(name: str, channels: Sequence[Ints], time: Floats, values: Floats, how: np.ufunc) -> Trace:
    """Channels that take turns are combined by cycle, which avoids a sawtooth. Others just follow each other."""
    spans = np.array([(time[rows].min(), time[rows].max()) for rows in channels])
    if np.ptp(spans, axis=1).sum() > 1.5 * np.ptp(spans):
        return combine(name, [Trace.of(name, time[rows], values[rows]) for rows in channels], how)
    rows = np.concatenate(channels)
    return Trace.of(name, time[rows], values[rows])
