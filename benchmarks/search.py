"""Open search of high-resolution runs: accuracy, speed and memory beside Sage, and SpecOMS's own result."""

import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks import search_truth as truth
from benchmarks.harness import Figure
from benchmarks.search_engines import HUMAN, Engines, Searched


def figures(scratch: Path) -> Iterator[Figure]:
    engines = Engines(scratch)
    engines.ours(truth.UNLABELLED[2:3], [truth.ECOLI])  # compiles the kernels, once for each installation
    yield from _labelled(engines)
    yield from _unlabelled(engines)
    yield from _simulated(engines)


def _labelled(engines: Engines) -> Iterator[Figure]:
    first, ours = engines.ours(truth.LABELLED), engines.ours(truth.LABELLED)
    sage, closed = engines.sage(truth.LABELLED), engines.sage(truth.LABELLED, closed=True, isotope_errors=2)

    def judged(found: Searched) -> tuple[int, int]:
        return truth.exact_and_unrelated(truth.with_labels(truth.accepted(found.psms)))

    exact, unrelated = judged(ours)
    theirs = "Sage open {} / {}, closed {} / {}".format(*judged(sage), *judged(closed))
    name, met = "1,702 labelled spectra: exact / unrelated", exact >= 1460 and unrelated <= 45
    yield Figure(name, f"{exact} / {unrelated}", theirs, ">= 1460 / <= 45", met)
    placed = truth.on_labelled_methionine(truth.with_labels(truth.accepted(ours.psms)))
    name = "oxidised peptides with the shift on the labelled methionine"
    yield Figure(name, f"{placed.sum()} of {len(placed)}", "", ">= 90%", placed.mean() >= 0.9)

    peer_s = sage.cost.wall_s - sage.seconds("index")
    name, theirs = "whole command on 2 threads, neither building its index", f"Sage open {peer_s:.1f} s"
    yield Figure(name, f"{ours.cost.wall_s:.1f} s", theirs, ">= 2x as fast", 2 * ours.cost.wall_s <= peer_s)
    build_s, peer_s = first.cost.cpu_s - ours.cost.cpu_s, sage.seconds("index", cpu=True)
    yield Figure("building the index, CPU", f"{build_s:.1f} s", f"Sage {peer_s:.1f} s", "<= 2x", build_s <= 2 * peer_s)
    name, text = "peak memory, building and then cached", f"{first.cost.peak_mb:.0f} MB, {ours.cost.peak_mb:.0f} MB"
    yield Figure(name, text, f"Sage {sage.cost.peak_mb:.0f} MB", "no more", first.cost.peak_mb <= sage.cost.peak_mb)


def _unlabelled(engines: Engines) -> Iterator[Figure]:
    ours, sage = engines.ours(truth.UNLABELLED), engines.sage(truth.UNLABELLED)
    name, accepted = "hek293_velos: accepted spectra", ours.accepted()
    yield Figure(name, str(accepted), f"Sage open {sage.accepted()}", ">= 972", accepted >= 972)
    unknown = truth.accepted(ours.psms)["explanation"].str.endswith("unknown").mean()
    yield Figure("of those, unknown shifts", f"{unknown:.1%}", "", "<= 7%", unknown <= 0.07)


def _simulated(engines: Engines) -> Iterator[Figure]:
    held = truth.tryptic(HUMAN)
    titles = pd.Series(re.findall(r"(?m)^TITLE=(\S+)", truth.text_of(truth.SIMULATED)))
    findable = set(titles[[one in held for one in truth.plain(titles)]])

    def right(table: pd.DataFrame, peptide: str = "peptide", title: str = "title") -> int:
        return int((truth.right_by_title(table[peptide], table[title]) & table[title].isin(findable)).sum())

    opened = right(engines.ours([truth.SIMULATED], HUMAN, "--window=unbounded").psms)
    as_specoms = ("--method=specoms", "--min-shared-peaks=5", "--fixed-modifications=none")
    counted = right(engines.ours([truth.SIMULATED], HUMAN, *as_specoms).psms)
    both = truth.beside_specoms(engines.out / "specoms.csv")
    recorded = f"SpecOMS {right(both, 'peptide_theirs', 'spectrumID')} (recorded)"
    name = f"simulated spectra: right best match, of {len(findable)}"
    yield Figure(name, str(opened), "", ">= 2126", opened >= 2126)
    yield Figure("the same by the specoms method", str(counted), recorded, ">= 2126", counted >= 2126)
    same = both[truth.plain(both["peptide"]) == both["peptide_theirs"]]
    shares = ((same[one] == same[f"{one}_theirs"]).mean() for one in ("sharedMassesAfterSpecFit", "massDeltaLocation"))
    yield Figure(
        f"where it has SpecOMS's peptide ({len(same)}): same count, same location", "{:.1%}, {:.1%}".format(*shares)
    )
