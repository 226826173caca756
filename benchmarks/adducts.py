"""Adduct discovery: simulated runs with planted truth, wSIMCity's real pairs, real DDA runs, speed and scaling."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import DATA, MZWATCH, Cost, Figure, measure
from mzwatch import analyse
from mzwatch.analyses.adducts.wsimcity.loss_list import chosen_losses
from mzwatch.simulate.adducts import Design, planted_rows, simulate_run

REAL = DATA / "adducts"
PAIRS = REAL / "wsimcity_dR_pairs.tsv"
TEN_LOSSES = tuple(loss.mass for loss in chosen_losses(["dna"], []))
REAL_DDA = {
    # For each file, what it is known to hold: a name, the loss, and the precursor's m/z by its formula.
    "beer_dda_pos.mzML": [("dA", "dR", 252.1091)],
    "DDApos_2.mzML.gz": [("A", "ribose", 268.1040)],
    "tRNA_Phe_GAA_S_cerevisiae.mgf": [
        *[("A", "ribose", 268.1040), ("G", "ribose", 284.0989), ("C", "ribose", 244.0928)],
        *[("mG", "ribose", 298.1146), ("mA", "ribose", 282.1197), ("mC", "ribose", 258.1084)],
        *[("m22G", "ribose", 312.1302), ("yW", "ribose", 509.1991)],
        *[("Gm", "methylribose", 298.1146), ("Cm", "methylribose", 258.1084)],
    ],
}
CUTOFFS = (0.02, 0.05, 0.1)


def standard_ranks(rows: pd.DataFrame) -> list[float]:
    """The place of each verified standard in `rows`, from 1; infinite for one that is not there.

    MS-DIAL lists some precursors twice, 1 ppm apart, and either may stand for the standard.
    """
    mz, product, rt = (rows[name].to_numpy() for name in ("precursor_mz", "product_mz", "rt_min"))
    ranks = []
    for one in pd.read_csv(REAL / "verified_standards.tsv", sep="\t").itertuples():
        same = (abs(mz / one.mz_MS1 - 1) < 2e-6) & (abs(product - one.mz_MS2) < 1e-4) & (abs(rt - one.RT_MS1) < 1e-3)
        ranks.append(float(same.argmax() + 1) if same.any() else np.inf)
    return ranks


def nucleosides_found(name: str) -> tuple[list[str], int]:
    """The names of the file's known nucleosides that are accepted, and the number of accepted rows."""
    rows = analyse("adducts", REAL / name, losses=["dR", "rna"]).tables["candidates"].frame.query("q_value <= 0.05")
    found = [
        label
        for label, loss, mz in REAL_DDA[name]
        if ((rows["loss"] == loss) & (abs(rows["precursor_mz"] / mz - 1) < 15e-6)).any()
    ]
    return found, len(rows)


def figures(scratch: Path) -> Iterator[Figure]:
    yield from _simulated(scratch)
    yield from _real_pairs(scratch)
    for name, known in REAL_DDA.items():
        found, accepted = nucleosides_found(name)
        ours = f"{len(found)} of {len(known)}, among {accepted} accepted rows"
        yield Figure(f"known nucleosides at q <= 0.05 in {name}", ours, target="all", met=len(found) == len(known))
    yield from _speed(scratch)


def _tally(scratch: Path, design: Design, seeds: range) -> pd.Series:
    """Counts summed over the seeds. Strong adducts stand 10 times above the noise."""
    counts = []
    for seed in seeds:
        truth = simulate_run(scratch / "run.mzML", replace(design, seed=seed), compress=False)
        result = analyse("adducts", scratch / "run.mzML", losses="dna" if len(design.losses) > 1 else "dR")
        result.files["wsimcity/run/filtered.csv"](scratch / "filtered.csv")
        filtered = pd.read_csv(scratch / "filtered.csv").rename(columns={"mz_MS1": "precursor_mz", "RT_MS1": "rt_min"})
        candidates = result.tables["candidates"].frame
        lists = {str(cutoff): candidates[candidates["q_value"] <= cutoff] for cutoff in CUTOFFS}
        lists["filter"] = filtered.assign(loss_mass=-filtered["adduct_mass"])
        strong = np.flatnonzero((truth["kind"] == "adduct") & (truth["signal_to_noise"] >= 10))
        count = {"strong": float(len(strong))}
        for name, rows in lists.items():
            planted = planted_rows(rows, truth)
            count |= {
                f"rows {name}": len(rows),
                f"false {name}": (planted < 0).sum(),
                f"found {name}": np.isin(strong, planted).sum(),
            }
            if name != "filter":
                count[f"stated {name}"] = len(rows) * rows["q_value"].to_numpy().max(initial=0)
        counts.append(count)
    return pd.DataFrame(counts).sum()


def _simulated(scratch: Path) -> Iterator[Figure]:
    for name, design, seeds, held in (
        ("200 adducts, 1 loss, 6 seeds", Design(), range(100, 106), True),
        ("200 adducts, 10 losses, 6 seeds", Design(losses=TEN_LOSSES), range(110, 116), True),
        ("3 times the mass scatter, 2 seeds", Design(mass_scatter_ppm=3), range(120, 122), False),
        ("60 adducts, 1 loss, 3 seeds", Design(adducts=60), range(125, 128), False),
        ("20 adducts, 1 loss, 4 seeds", Design(adducts=20), range(130, 134), False),
    ):
        total = _tally(scratch, design, seeds)
        recall = total["found 0.05"] / total["strong"]
        yield Figure(
            f"simulated, {name}: strong adducts found at q <= 0.05",
            f"{recall:.1%} of {total['strong']:.0f}",
            f"wSIMCity's filter on our features: {total['found filter'] / total['strong']:.1%}",
            ">= 95%" if held else "",
            bool(recall >= 0.95) if held else None,
        )
        for cutoff in CUTOFFS if len(design.losses) > 1 else (0.05,):
            rows, false, stated = (total[f"{what} {cutoff}"] for what in ("rows", "false", "stated"))
            peer = f"{total['false filter']:.0f} of {total['rows filter']:.0f}"
            yield Figure(
                f"  false rows at q <= {cutoff}",
                f"{false:.0f} of {rows:.0f} ({false / max(rows, 1):.1%}); the q-values expect {stated:.0f}",
                f"the filter: {peer}" if cutoff == 0.05 else "",
                "within 2 standard deviations",
                bool(abs(false - stated) <= 2 * np.sqrt(max(stated, 1))),
            )
    for name, losses in (("1 loss", TEN_LOSSES[:1]), ("10 losses", TEN_LOSSES)):
        total = _tally(scratch, Design(adducts=0, losses=losses), range(140, 143))
        yield Figure(
            f"simulated, none planted, {name}: rows at q <= 0.05 in 3 runs",
            f"{total['rows 0.05']:.0f}",
            f"the filter: {total['rows filter']:.0f}",
            "at most 1 a run",
            bool(total["rows 0.05"] <= 3),
        )


def _real_pairs(scratch: Path) -> Iterator[Figure]:
    result = analyse("adducts", PAIRS, out=scratch / "pairs")
    ours = np.array(standard_ranks(result.tables["candidates"].frame))
    names = {"mz_MS1": "precursor_mz", "mz_MS2": "product_mz", "RT_MS1": "rt_min"}
    rescored = pd.read_csv(scratch / "pairs" / "wsimcity" / PAIRS.stem / "dR_searchResults.tsv", sep="\t")
    documented = np.array(standard_ranks(rescored.sort_values("score_feature", ascending=False).rename(columns=names)))
    published = pd.read_csv(PAIRS, sep="\t").query(
        "score_feature > 0.9 and total_score > 0.8 and intensity_MS1 > 3000 and intensity_MS2 > 3000"
        " and 0.2 < ratio_int < 5"
    )
    kept = np.isfinite(standard_ranks(published.rename(columns=names))).sum()
    for top, least in ((68, 8), (150, 10)):
        peer = f"wSIMCity's documented score: {(documented <= top).sum()}"
        peer += f"; its filter: {kept} in {len(published)} rows" if top == 68 else ""
        found = int((ours <= top).sum())
        yield Figure(
            f"real pairs: standards in the top {top}", f"{found} of {len(ours)}", peer, f">= {least}", found >= least
        )
    peer = f"the documented score: {documented.min():.0f} to {documented.max():.0f}"
    yield Figure("  their ranks", f"{ours.min():.0f} to {ours.max():.0f}", peer)
    accepted = result.metrics["accepted"]
    assert isinstance(accepted, int)
    yield Figure("  standards at q <= 0.05", f"{(ours <= accepted).sum()}, among {accepted} rows")


def _search(run: Path, out: Path) -> Cost:
    return measure([*MZWATCH, "run", "adducts", run, "--losses=dna", f"--out={out}"])


def _speed(scratch: Path) -> Iterator[Figure]:
    usual, design = scratch / "usual.mzML", Design(minutes=60, losses=TEN_LOSSES)
    simulate_run(usual, design)
    costs = [(measure([*MZWATCH, "inspect", usual]), _search(usual, scratch / f"usual{at}")) for at in range(3)]
    reading, search = (min(some, key=lambda cost: cost.cpu_s) for some in zip(*costs, strict=True))
    ratio = search.cpu_s / reading.cpu_s
    yield Figure(
        "whole command, 60 min, 25,000 scans, 10 losses: CPU",
        f"{search.cpu_s:.1f} s, {ratio:.1f}x reading",
        f"mzwatch inspect: {reading.cpu_s:.1f} s",
        "<= 3x",
        ratio <= 3,
    )
    yield Figure("  its memory", f"{search.peak_mb:.0f} MB", target="<= 2,000 MB", met=search.peak_mb <= 2000)
    simulate_run(scratch / "long.mzML", replace(design, minutes=600, matrix=15_000, adducts=400), compress=False)
    long = _search(scratch / "long.mzML", scratch / "long")
    growth = long.cpu_s / search.cpu_s, long.peak_mb / search.peak_mb
    ours = f"{growth[0]:.1f}x and {growth[1]:.1f}x"
    yield Figure("  CPU and memory at 10 times the scans and matrix", ours, target="<= 10x", met=max(growth) <= 10)
