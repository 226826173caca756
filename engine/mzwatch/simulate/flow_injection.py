"""Flow injections: a plug of sample in a stream of solvent."""

from pathlib import Path

import numpy as np

from mzwatch.simulate.demo import DemoInstrument
from mzwatch.simulate.metabolites import METABOLITES, ionise, write_compounds
from mzwatch.simulate.mzml import Spectrum, write_mzml
from mzwatch.simulate.stitch import THRESHOLD, Sample, make_sample

WINDOW = (60.0, 600.0)
APEX_MIN = 0.35
SOLVENT = Sample(np.array([102.127726, 149.023320, 279.159086, 301.141030, 391.284286]), np.full(5, 2e5))
"""Triethylamine and phthalates."""
CHANGED = {"creatine": 4.0, "taurine": 4.0, "hypoxanthine": 0.25, "glutathione": 0.25}
"""In the demo, treated over control."""


def inject(sample: Sample, *, polarity: int = 1, error_ppm: float = 1.5, seed: int = 0) -> list[Spectrum]:
    """Forty scans, of which about six hold the plug. The sample's intensities are those at its apex."""
    random, spectra = np.random.default_rng(seed), []
    for time_min in np.arange(40) * 0.025 + (polarity < 0) * 0.0125:
        plug = np.exp(-(((time_min - APEX_MIN) / 0.065) ** 2) / 2)
        mz = np.concatenate([sample.mz, SOLVENT.mz, random.uniform(*WINDOW, 30)])
        height = np.concatenate([sample.intensity * plug, SOLVENT.intensity, np.full(30, 1.2 * THRESHOLD)])
        height *= random.lognormal(0, 0.06, len(mz))
        mz *= 1 + random.normal(error_ppm, 0.3, len(mz)) * 1e-6
        seen = np.flatnonzero((height > THRESHOLD) & (mz > WINDOW[0]) & (mz < WINDOW[1]))
        seen = seen[np.argsort(mz[seen])]
        spectra.append(Spectrum(mz[seen], height[seen], time_min, polarity=polarity, window=WINDOW))
    return spectra


def demo(folder: Path) -> DemoInstrument:
    """Extracts of three control and three treated samples, with known metabolites among unknown compounds."""
    known, unknown = ionise(list(METABOLITES.values()), least=2e4), make_sample(100, calibrants=())
    random, files, rows = np.random.default_rng(0), list[Path](), ["run,group"]
    for group in ("control", "treated"):
        for number in (1, 2, 3):
            amounts = {str(formula): random.lognormal(0, 0.08) for formula in METABOLITES.values()}
            for name, fold in CHANGED.items() if group == "treated" else ():
                amounts[str(METABOLITES[name])] *= fold
            sample = unknown.with_ions(known["mz"], known["intensity"] * known["formula"].map(amounts))
            files.append(write_mzml(folder / f"{group}_{number}.mzML", inject(sample, seed=len(files))))
            rows.append(f"{group}_{number},{group}")
    (folder / "samples.csv").write_text("\n".join(rows) + "\n", encoding="utf-8")
    compounds = write_compounds(folder / "compounds.csv")
    step = {"kind": "stitch", "name": "compounds", "pool": True, "compounds": str(compounds.absolute())}
    return DemoInstrument("flow-injection", ["*.mzML"], files, [step], [folder / "samples.csv"])
