"""Open search: accuracy, speed and memory beside Sage, SpecOMS's own result, a trap proteome, and scaling."""

import json
import os
import re
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from mzwatch.analyses.search.scoring.open_search import open_search

from benchmarks import search_truth as truth
from benchmarks.harness import DATA, MZWATCH, Cost, Figure, measure, peer_python
from mzwatch.analyses.search.database.loading import load_database
from mzwatch.analyses.search.plan import make_plan
from mzwatch.analyses.search.scoring.calibration import calibrate
from mzwatch.analyses.search.settings import SearchSettings
from mzwatch.analyses.search.shifts.catalogue import read_modifications
from mzwatch.analyses.search.spectra.loading import load_spectra
from mzwatch.analysis import no_progress

SAGE = DATA.parent / "peers" / "run_sage.py"
PROTEOME = (truth.HUMAN,)
TRAPPED = (truth.HUMAN, truth.YEAST)


class Bench:
    """Runs both engines on two threads, ours with a cache that starts empty."""

    def __init__(self, scratch: Path) -> None:
        self.scratch, self.runs = scratch, 0
        self.env = {"MZWATCH_CACHE_DIR": str(scratch / "cache"), "MZWATCH_THREADS": "2", "THREADS": "2"}

    @property
    def out(self) -> Path:
        """Of the latest run."""
        return self.scratch / f"search-{self.runs}"

    def ours(self, inputs: Sequence[Path], fasta: Sequence[Path] = PROTEOME, *flags: str) -> tuple[pd.DataFrame, Cost]:
        self.runs += 1
        files = [*(f"--fasta={path}" for path in fasta), f"--contaminants={truth.CONTAMINANTS}", f"--out={self.out}"]
        cost = measure([*MZWATCH, "run", "search", *inputs, *files, *flags], self.env)
        return pd.read_csv(self.out / "psms.tsv", sep="\t"), cost

    def sage(self, inputs: Sequence[Path], fasta: Sequence[Path] = PROTEOME) -> tuple[pd.DataFrame, Cost]:
        self.runs += 1
        python = peer_python("sage", "sagepy==0.4.6", "pyteomics", "lxml", "psims")
        lists = (",".join(map(str, paths)) for paths in (inputs, (*fasta, truth.CONTAMINANTS)))
        cost = measure([python, SAGE, *lists, self.out], self.env)
        return pd.read_csv(self.out, sep="\t").rename(columns={"q": "q_value"}), cost


def figures(scratch: Path) -> Iterator[Figure]:
    bench = Bench(scratch)
    bench.ours(truth.LABELLED[1:], [truth.CONTAMINANTS])  # compiles the kernels, once for each installation
    yield from _labelled(bench)
    ours, sage = (len(truth.accepted(engine(truth.UNLABELLED)[0])) for engine in (bench.ours, bench.sage))
    yield Figure("HEK293, four runs: accepted spectra", str(ours), f"Sage {sage}", ">= 950", ours >= 950)
    held = truth.tryptic([truth.HUMAN, truth.CONTAMINANTS])
    yield from _trap(bench, held)
    yield from _simulated(bench, held)
    yield from _scaling(bench)


def _labelled(bench: Bench) -> Iterator[Figure]:
    first = bench.ours(truth.LABELLED)[1]
    (psms, cached), (peer, sage) = bench.ours(truth.LABELLED), bench.sage(truth.LABELLED)
    good = truth.with_labels(truth.accepted(psms))
    exact, unrelated = truth.exact_and_unrelated(good)
    theirs = "Sage {} / {}".format(*truth.exact_and_unrelated(truth.with_labels(truth.accepted(peer))))
    name, met = "1,702 labelled spectra: exact / unrelated", exact >= 1460 and unrelated <= 45
    yield Figure(name, f"{exact} / {unrelated}", theirs, ">= 1460 / <= 45", met)
    placed = truth.on_labelled_methionine(good)
    name, ours = "oxidised peptides with the shift on the labelled methionine", f"{placed.sum()} of {len(placed)}"
    yield Figure(name, ours, "Sage places no shift", ">= 90%", placed.mean() >= 0.9)

    stages = json.loads(sage.stdout.splitlines()[-1])
    speed, build_s = _stages(bench)
    peer_speed, peer_build_s = stages["spectra"] / stages["search_wall_cpu_s"][1], stages["index_wall_cpu_s"][1]
    name = "search stage, spectra per CPU second"
    yield Figure(name, f"{speed:.0f}", f"Sage {peer_speed:.0f}", ">= 3x", speed >= 3 * peer_speed)
    ours, theirs = (f"{cost.wall_s:.1f} s (CPU {cost.cpu_s:.1f} s)" for cost in (cached, sage))
    name = "whole command on 2 threads, index cached"
    yield Figure(name, ours, f"Sage {theirs}", ">= 2x as fast", 2 * cached.wall_s <= sage.wall_s)
    name = "first index build, CPU"
    yield Figure(name, f"{build_s:.1f} s", f"Sage {peer_build_s:.1f} s", "<= 2x", build_s <= 2 * peer_build_s)
    name, ours = "peak memory, building and then cached", f"{first.peak_mb:.0f} MB, {cached.peak_mb:.0f} MB"
    yield Figure(name, ours, f"Sage {sage.peak_mb:.0f} MB", "no more", first.peak_mb <= sage.peak_mb)


def _stages(bench: Bench) -> tuple[float, float]:
    """Spectra per CPU second, with calibration, explanation and rescoring; and the CPU seconds to build the index."""
    plan = make_plan(SearchSettings.parse({"fasta": PROTEOME, "contaminants": truth.CONTAMINANTS}))
    spectra, before = load_spectra(truth.LABELLED, plan, no_progress), dict(os.environ)
    os.environ.update(bench.env, MZWATCH_CACHE_DIR=str(bench.scratch / "second-cache"))
    try:
        times = [time.process_time()]
        database = load_database(plan.files.fasta, plan.files.contaminants, plan.digestion, no_progress)
        for _ in range(2):  # the first round loads the kernels
            times.append(time.process_time())
            calibration = calibrate(database, spectra, plan)
            open_search(database, spectra, calibration, plan, read_modifications(None), no_progress)
        return len(spectra) / (time.process_time() - times[2]), times[1] - times[0]
    finally:
        os.environ.clear()
        os.environ.update(before)


def _trap(bench: Bench, held: set[str]) -> Iterator[Figure]:
    """Each match to a yeast peptide stands for 1 + human peptides / yeast peptides false matches."""
    trap = truth.tryptic([truth.YEAST]) - held
    factor = 1 + len(held) / len(trap)
    counts: dict[str, Any] = {}
    for name, engine in (("ours", bench.ours), ("sage", bench.sage)):
        found = (truth.accepted(engine(inputs, TRAPPED)[0]) for inputs in (truth.LABELLED, truth.UNLABELLED))
        counts[name] = [(sum(one in trap for one in truth.plain(psms["peptide"])), len(psms)) for psms in found]
        counts[name].append(tuple(map(sum, zip(*counts[name], strict=True))))
    for runs, ours, sage in zip(("labelled", "HEK293", "both"), counts["ours"], counts["sage"], strict=True):
        texts = [f"{factor * caught / total:.1%} ({caught} of {total})" for caught, total in (ours, sage)]
        name = f"error implied by a yeast trap: {runs}"
        yield Figure(name, texts[0], f"Sage {texts[1]}", "<= 2%", factor * ours[0] / ours[1] <= 0.02)


def _simulated(bench: Bench, held: set[str]) -> Iterator[Figure]:
    titles = pd.Series(re.findall(r"(?m)^TITLE=(\S+)", truth.text_of(truth.SIMULATED)))
    findable = set(titles[[one in held for one in truth.plain(titles)]])

    def right(table: pd.DataFrame, peptide: str = "peptide", title: str = "title") -> int:
        return int((truth.right_by_title(table[peptide], table[title]) & table[title].isin(findable)).sum())

    opened = right(bench.ours([truth.SIMULATED], PROTEOME, "--window=unbounded")[0])
    as_specoms = ("--method=specoms", "--min-shared-peaks=5", "--fixed-modifications=none")
    counted = right(bench.ours([truth.SIMULATED], PROTEOME, *as_specoms)[0])
    both = truth.beside_specoms(bench.out / "specoms.csv")
    recorded = f"SpecOMS {right(both, 'peptide_theirs', 'spectrumID')} (recorded)"
    name = f"simulated spectra: right best match, of {len(findable)}"
    yield Figure(name, str(opened), f"Sage {right(bench.sage([truth.SIMULATED])[0])}", ">= 2126", opened >= 2126)
    yield Figure("the same by the specoms method", str(counted), recorded, ">= 2126", counted >= 2126)
    same = both[truth.plain(both["peptide"]) == both["peptide_theirs"]]
    shares = ((same[one] == same[f"{one}_theirs"]).mean() for one in ("sharedMassesAfterSpecFit", "massDeltaLocation"))
    yield Figure(
        f"where it has SpecOMS's peptide ({len(same)}): same count, same location", "{:.1%}, {:.1%}".format(*shares)
    )


def _scaling(bench: Bench) -> Iterator[Figure]:
    blocks = re.findall(r"(?s)BEGIN IONS.*?END IONS", "".join(map(truth.text_of, truth.LABELLED)))
    costs = []
    for count in (5_000, 50_000):
        path = bench.scratch / f"{count}.mgf"
        with path.open("w", encoding="utf-8") as file:
            file.writelines(blocks[at % len(blocks)] + "\n" for at in range(count))
        costs.append(bench.ours([path])[1])
    ours = "; ".join(f"{cost.cpu_s:.0f} s, {cost.peak_mb:.0f} MB" for cost in costs)
    met = costs[1].cpu_s <= 10 * costs[0].cpu_s and costs[1].peak_mb <= 1500
    yield Figure("whole command, 5,000 spectra and then 50,000: CPU and memory", ours, "", "<= 10x, <= 1500 MB", met)
