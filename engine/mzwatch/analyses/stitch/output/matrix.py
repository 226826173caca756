"""Several runs' peaks as one intensity matrix."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mzwatch.arrays import Ints
from mzwatch.signal.align import align_mz


def align_runs(peaks: pd.DataFrame, runs: Sequence[str], tolerance_ppm: float) -> tuple[Ints, pd.DataFrame]:
    """Each peak's ion_id, and a row for each ion. A run that lacks an ion leaves an empty cell, which is no zero."""
    source = pd.Index(runs).get_indexer(peaks["run"])
    ion = align_mz(peaks["mz"].to_numpy(), source, tolerance_ppm)
    by_ion = peaks.groupby(ion)
    mean = by_ion["intensity"].mean()
    summary = pd.DataFrame(
        {
            "mz": by_ion["mz"].mean(),
            "runs_seen": by_ion.size(),
            "mean_intensity": mean,
            "rsd_percent": 100 * by_ion["intensity"].std() / mean,
            "side_lobe": by_ion["side_lobe"].mean() >= 0.5,
            "ion_id": mean.index + 1,
        }
    )
    cells = np.full((len(summary), len(runs)), np.nan)
    cells[ion, source] = peaks["intensity"]
    intensities = pd.DataFrame(cells, columns=[f"intensity_{run}" for run in runs])
    return ion + 1, pd.concat([summary.reset_index(drop=True), intensities], axis=1)
