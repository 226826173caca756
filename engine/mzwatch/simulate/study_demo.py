"""The demo's study: direct infusions of treated and control samples, with QCs and a blank."""

from pathlib import Path
from typing import Any

import numpy as np

from mzwatch.arrays import Floats
from mzwatch.chem.masses import ISOTOPE_STEP
from mzwatch.simulate.demo import DemoInstrument
from mzwatch.simulate.mzml import write_mzml
from mzwatch.simulate.stitch import CALIBRANTS, WINDOWS, Sample, infuse, write_settings
from mzwatch.simulate.study import SimulatedStudy, simulate_study

_WINDOWS = WINDOWS[:3]
_ANALYTES = 80


def planted() -> tuple[SimulatedStudy, Floats]:
    """The study, and each analyte's m/z. Eight differ three-fold, six are contaminants, and all drift."""
    study = simulate_study(_ANALYTES, per_group=6, changed=8, contaminants=6, drift_sd=0.4)
    nominal = np.random.default_rng(1).permutation(np.arange(84, 298, 2.6).round())[:_ANALYTES]
    return study, nominal * (1 + np.linspace(2e-4, 9e-4, _ANALYTES))


def demo(folder: Path) -> DemoInstrument:
    """The runs, and last the same study as a ready matrix, such as another program would export."""
    study, mz = planted()
    calibrants, files = CALIBRANTS[: len(_WINDOWS)], []
    for place, run in enumerate(study.sheet["run"]):
        intensity = np.nan_to_num(study.values[:, place])
        ions = np.concatenate([mz, mz + ISOTOPE_STEP, calibrants])
        heights = np.concatenate([intensity, intensity * mz * 5e-4, [6e6] * len(calibrants)])
        order = np.argsort(ions)
        spectra = infuse(Sample(ions[order], heights[order]), _WINDOWS, scans=6, noise_peaks=60, seed=place)
        files.append(write_mzml(folder / f"{run}.mzML", spectra))
    matrix, sheet = study.write(folder)
    settings = str(write_settings(folder / "segments.csv", calibrants))
    steps: list[dict[str, Any]] = [
        {"kind": "stitch", "name": "experiment", "patterns": ["*.mzML"], "pool": True, "settings_csv": settings},
        {"kind": "study", "patterns": [matrix.name], "sample_sheet": str(sheet)},
    ]
    return DemoInstrument("infusion-study", ["*.mzML", matrix.name], [*files, matrix], steps, [sheet])
