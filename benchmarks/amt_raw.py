"""Features from raw spectra beside biosaur2's: how many identifications they cover, their number, and the time."""

import gzip
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from lxml import etree

from benchmarks.harness import DATA, MZWATCH, Figure, measure, peer_python
from mzwatch import analyse
from mzwatch.chem.masses import PROTON

BSA = DATA / "amt" / "openms_bsa"
TOLERANCE_PPM = 10
REPEATS = 3
# Each prints the CPU seconds of its last pass over the run, when all is imported and loaded.
_WARM = """
import sys, time
{imports}
for _ in range(2):
    started = time.process_time()
    {call}
print(time.process_time() - started)
"""
_OURS = _WARM.format(imports="import mzwatch", call="mzwatch.analyse('amt', sys.argv[1], features_only=True)")
_THEIRS = _WARM.format(imports="from biosaur2.search import run", call="run()")


def identifications() -> pd.DataFrame:
    """The neutral mass, charge and time of each identified precursor."""
    rows = []
    for entry in etree.parse(BSA / "BSA1_OMSSA.idXML").iter("PeptideIdentification"):
        charge = int(entry[0].attrib["charge"])
        rows.append(((float(entry.attrib["MZ"]) - PROTON) * charge, charge, float(entry.attrib["RT"]) / 60))
    return pd.DataFrame(rows, columns=["mass", "charge", "rt_min"])


def covered(features: pd.DataFrame, shift_da: float = 0) -> int:
    """How many identifications have a feature of their mass and charge that is eluting at their time."""
    hits = (
        (
            ((features["mono_mass"] - mass - shift_da).abs() <= mass * TOLERANCE_PPM * 1e-6)
            & (features["charge_min"] <= charge)
            & (charge <= features["charge_max"])
            & (features["start_min"] <= time)
            & (time <= features["end_min"])
        ).any()
        for mass, charge, time in identifications().to_numpy()
    )
    return int(sum(hits))


def figures(scratch: Path) -> Iterator[Figure]:
    run = scratch / "BSA1.mzML"
    run.write_bytes(gzip.decompress((BSA / "BSA1.mzML.gz").read_bytes()))
    python = peer_python("biosaur2", "biosaur2==0.3.4")
    ours = analyse("amt", run, features_only=True).tables["features"].frame
    command: list[str | Path] = [*MZWATCH, "run", "amt", run, "--features-only"]
    # pip wrote the peer's bytecode; a first run writes ours.
    compiled = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
    measure([*command, f"--out={scratch / 'first'}"], compiled)
    costs = [
        (
            measure([*command, f"--out={scratch / f'raw{at}'}"], compiled).cpu_s,
            measure([python, "-m", "biosaur2.search", run]).cpu_s,
            float(measure([sys.executable, "-c", _OURS, run]).stdout),
            float(measure([python, "-c", _THEIRS, run]).stdout.split()[-1]),
        )
        for at in range(REPEATS)
    ]
    theirs = pd.read_csv(scratch / "BSA1.features.tsv", sep="\t")
    theirs["mono_mass"] = theirs["massCalib"]
    theirs["charge_min"] = theirs["charge_max"] = theirs["charge"]
    theirs[["start_min", "end_min"]] = theirs[["rtStart", "rtEnd"]] / 60  # it keeps the file's unit
    count, name = covered(ours), f"BSA1: identifications covered by a feature, of {len(identifications())}"
    yield Figure(name, str(count), f"biosaur2 {covered(theirs)}", ">= 36", count >= 36)
    yield Figure(
        "BSA1: the same with their masses 11 Da off", str(covered(ours, 11)), f"biosaur2 {covered(theirs, 11)}"
    )
    yield Figure("BSA1: features", f"{len(ours):,}", f"biosaur2 {len(theirs):,}", "<= 2,500", len(ours) <= 2500)
    whole, peer_whole, warm, peer_warm = np.median(costs, axis=0)
    for what, own, peer in (
        ("from the file to features", warm, peer_warm),
        ("of the whole command", whole, peer_whole),
    ):
        yield Figure(f"BSA1: CPU {what}", f"{own:.2f} s", f"biosaur2 {peer:.2f} s", "at most half", own <= peer / 2)
