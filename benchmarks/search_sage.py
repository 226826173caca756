"""Sage's core, through sagepy, in an environment of its own: `python search_sage.py JOB.json`.

It runs as its users run it: variable methionine oxidation, fragments of charge 1 and 2, deisotoping, and its linear
discriminant. A closed search also allows isotope errors. Prints the wall and CPU seconds of each stage.
"""

import gzip
import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from sagepy import core  # type: ignore[import-not-found]
from sagepy.core.fdr import lda_rescore_psms  # type: ignore[import-not-found]
from sagepy.core.scoring import ScoreType  # type: ignore[import-not-found]

SECONDS: dict[str, tuple[float, float]] = {}


@contextmanager
def timed(stage: str) -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    SECONDS[stage] = time.perf_counter() - wall, time.process_time() - cpu


def text_of(name: str) -> str:
    data = Path(name).read_bytes()
    return (gzip.decompress(data) if name.endswith(".gz") else data).decode(errors="replace")


def processed(arrays: Any) -> list[Any]:
    """From the flat arrays that the benchmark has read for it."""
    mz, intensity, offsets = arrays["mz"].astype(np.float32), arrays["intensity"], arrays["offsets"]
    processor, spectra = core.SpectrumProcessor(take_top_n=150, deisotope=True), []
    for at, (precursor, charge) in enumerate(zip(arrays["precursor_mz"], arrays["charge"], strict=True)):
        span = slice(offsets[at], offsets[at + 1])
        if span.stop > span.start and precursor > 0:
            ion = core.Precursor(mz=float(precursor), charge=int(charge) or None)
            raw = core.RawSpectrum(0, str(at), float(intensity[span].sum()), [ion], mz[span], intensity[span])
            spectra.append(processor.process(raw))
    return spectra


def main(job: dict[str, Any]) -> None:
    fixed, variable = {"C": "[UNIMOD:4]"}, {"M": ["[UNIMOD:35]"]}
    with timed("index"):
        database = core.SageSearchConfiguration(
            fasta="\n".join(map(text_of, job["fasta"])),
            static_mods=fixed,
            variable_mods=variable,
            enzyme_builder=core.EnzymeBuilder(1, 7, 30, "KR", "P", True, False),
            generate_decoys=True,
            bucket_size=8192 if job["closed"] else 32768,
        ).generate_indexed_database()
    with timed("peaks"):
        spectra = processed(np.load(job["spectra"]))
    # Sage's shifts are peptide minus observed.
    window = core.Tolerance(ppm=(-20, 20)) if job["closed"] else core.Tolerance(da=(-500, 150))
    scorer = core.Scorer(
        window,
        core.Tolerance(ppm=(-20, 20)),
        min_matched_peaks=4,
        min_isotope_err=0,
        max_isotope_err=job["isotope_errors"],
        min_precursor_charge=2,
        max_precursor_charge=4,
        max_fragment_charge=2,
        annotate_matches=False,
        score_type=ScoreType("hyperscore"),
        static_mods=fixed,
        variable_mods=variable,
    )
    if job["closed"]:
        with timed("core"):  # without the annotated matches that the discriminant needs
            scorer.score_collection_top_n(database, spectra, job["threads"])
    with timed("search"):
        psms = [found[0] for found in scorer.score_collection_psm(database, spectra, job["threads"]).values() if found]
    with timed("rescore"):
        psms.sort(key=lambda psm: int(psm.spec_idx))
        fitted = lda_rescore_psms(psms, window)
    with Path(job["out"]).open("w", encoding="utf-8") as file:
        file.write("index\tpeptide\tdecoy\tscore\n")
        for psm in psms:
            score = psm.sage_feature.discriminant_score if fitted else psm.sage_feature.hyperscore
            file.write(f"{psm.spec_idx}\t{psm.sequence}\t{int(psm.decoy)}\t{score}\n")
    print(json.dumps(SECONDS))


if __name__ == "__main__":
    main(json.loads(text_of(sys.argv[1])))
