"""A calibration batch of a triple quadrupole, with known concentrations."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from mzwatch.results.tsv import write_tsv
from mzwatch.run import Chromatogram, Header
from mzwatch.simulate.demo import DemoInstrument
from mzwatch.simulate.mzml import write_mzml
from mzwatch.simulate.srm import peak_shape


class Compound(NamedTuple):
    name: str
    q1: float
    products: tuple[float, float]
    """The quantifier and the qualifier."""
    time_min: float
    label_da: float
    """How much heavier its internal standard is; 0 if it has none."""
    multiplier: float = 1.0


COMPOUNDS = (
    Compound("paracetamol", 152.1, (110.1, 93.0), 1.4, 4),
    Compound("theophylline", 181.1, (124.1, 96.1), 2.1, 0, 0.5),
    Compound("caffeine", 195.1, (138.1, 110.1), 2.8, 9),
    Compound("carbamazepine", 237.1, (194.1, 179.1), 4.3, 10, 0.2),
)
BATCH = (
    ("double_blank", "double_blank", 0.0),
    ("blank_1", "blank", 0.0),
    *((f"std_{level}", "standard", float(level)) for level in (5, 10, 50, 100, 500, 1000)),
    ("blank_2", "blank", 0.0),
    ("qc_low", "qc", 15.0),
    ("patient_1", "unknown", 240.0),
    ("patient_2", "unknown", 1.5),
    ("patient_3", "unknown", 1800.0),
    ("patient_4", "unknown", 62.0),
    ("qc_high", "qc", 800.0),
)
"""Each run's name, type and true concentration, before the multiplier."""


def write_batch(folder: Path, wrong: Mapping[tuple[str, str], float] | None = None, seed: int = 1) -> list[Path]:
    """The runs, beside transitions.tsv, samples.tsv and analytes.tsv. Theophylline's standard is caffeine's label.

    `wrong` adds to the true concentration of a run and compound, as a slip of the pipette or carry-over would.
    """
    random, files = np.random.default_rng(seed), []
    for place, (run, kind, level) in enumerate(BATCH):
        injected, shift, traces = random.lognormal(0, 0.12), random.normal(0, 0.01), []
        for compound in COMPOUNDS:
            time = compound.time_min + np.arange(-0.5, 0.5, 0.01)
            amount = (level + (wrong or {}).get((run, compound.name), 0)) * random.lognormal(0, 0.015)
            for _, q1, q3, share, label in _transitions(compound):
                height = share * injected * (900 * amount if label == "light" else 9e4 * (kind != "double_blank"))
                counts = random.poisson(60 + height * peak_shape(time, compound.time_min + shift, 5.0)).astype(float)
                traces.append(Chromatogram(f"SRM SIC {q1},{q3}", "srm", time, counts, q1, q3, polarity=1))
        header = Header(datetime(2025, 3, 4, 8, tzinfo=UTC) + timedelta(minutes=7 * place), "TSQ Altis")
        files.append(write_mzml(folder / f"{run}.mzML", chromatograms=traces, header=header))
    rows = [
        (name, q1, q3, one.time_min, label, share == 1)
        for one in COMPOUNDS
        for name, q1, q3, share, label in _transitions(one)
    ]
    write_tsv(
        pd.DataFrame(rows, columns=["compound", "Q1", "Q3", "RT", "isotope", "quantitative"]),
        folder / "transitions.tsv",
    )
    sheet = pd.DataFrame(BATCH, columns=["run", "sample_type", "concentration"])
    sheet["concentration"] = sheet["concentration"].where(sheet["sample_type"].isin(("standard", "qc")))
    write_tsv(sheet.assign(injection_order=sheet.index + 1), folder / "samples.tsv")
    analytes = [(one.name, "" if one.label_da else "caffeine", one.multiplier) for one in COMPOUNDS]
    write_tsv(
        pd.DataFrame(analytes, columns=["analyte", "internal_standard", "concentration_multiplier"]),
        folder / "analytes.tsv",
    )
    return files


def _transitions(compound: Compound) -> list[tuple[str, float, float, float, str]]:
    forms = [("light", 0.0), ("heavy", compound.label_da)][: 1 + bool(compound.label_da)]
    return [
        (compound.name, round(compound.q1 + step, 1), round(q3 + step, 1), share, label)
        for label, step in forms
        for q3, share in zip(compound.products, (1.0, 0.4), strict=True)
    ]


def demo(folder: Path) -> DemoInstrument:
    """One standard of caffeine is 30% high, and carbamazepine carries over into the blank after the top standard."""
    files = write_batch(folder, {("std_50", "caffeine"): 15, ("blank_2", "carbamazepine"): 1.6})
    tables = {name: str(folder / f"{name}.tsv") for name in ("transitions", "analytes")}
    step = {"kind": "srm", "name": "batch", "pool": True, "concentration_unit": "ng/mL", **tables}
    return DemoInstrument("drug-assay", ["*.mzML"], files, [step], [folder / "samples.tsv"])
