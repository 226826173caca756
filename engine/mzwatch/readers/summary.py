"""What `mzwatch inspect` says of a run."""

import numpy as np

from mzwatch.run import Run


def summarise(run: Run) -> dict[str, int | float | None]:
    times = run.scans.rt_min[np.isfinite(run.scans.rt_min)]
    return {
        "spectra": len(run),
        "ms1_spectra": int((run.scans.ms_level == 1).sum()),
        "chromatograms": len(run.chromatograms),
        "total_peaks": len(run.mz),
        "summed_intensity": float(run.intensity.sum(dtype=float)),
        "first_rt_min": float(times.min()) if len(times) else None,
        "last_rt_min": float(times.max()) if len(times) else None,
    }
