"""Targeted analysis: peaks against Skyline documents, error rates against planted truth, speed and scaling."""

import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median

import pandas as pd

from benchmarks.harness import DATA, MZWATCH, Figure, measure, peer_python
from benchmarks.srm_truth import (
    against_document,
    flag_rates,
    judged_targets,
    log_correlation,
    relabelled_decoys,
    simulated,
)
from mzwatch import analyse
from mzwatch.simulate.srm import Design, write_list, write_run
from mzwatch.simulate.srm_scores import score_table

HOME = DATA / "srm"
PYPROPHET_TABLE = HOME / "score_tables" / "pyprophet_test_data.txt"
SEEDS = range(1, 6)


def figures(scratch: Path) -> Iterator[Figure]:
    yield from _real_runs(scratch)
    yield from _score_tables(scratch)
    yield from _error_rates(scratch)
    yield from _interferences(scratch)
    yield from _scaling(scratch)


def _peaks(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    result = analyse("srm", sorted((HOME / name).glob("*.mzML")), transitions=HOME / name / "transitions.tsv")
    groups = result.tables["peakgroups"].frame
    return groups, against_document(HOME / name, groups)


def _real_runs(scratch: Path) -> Iterator[Figure]:
    _, dosr = _peaks("dosr_qtrap_decoys")
    inside = int(dosr.inside.sum())
    name = "dosr_qtrap_decoys: apex inside the document's borders"
    yield Figure(name, f"{inside} of {len(dosr)}", "OpenMS 128 (recorded)", ">= 130", inside >= 130)
    (_, study), (groups, silac) = _peaks("study9s_handset"), _peaks("silac_1to4")
    for name, both in (("study9s_handset QC runs", study[~study.blank]), ("silac_1to4", silac)):
        r = log_correlation(both)
        ours, met = f"{both.inside.sum()} of {len(both)}, r = {r:.4f}", bool(both.inside.all() and r >= 0.99)
        yield Figure(f"{name}: apex inside, and log areas", ours, "OpenMS all (recorded)", "all, r >= 0.99", met)
    ratio = float(groups.light_heavy_ratio.median())
    areas = silac.pivot(index="transition_group_id", columns="isotope_true", values="area_true")
    peer = f"Skyline {(areas.light / areas.heavy).median():.4f} (its document)"
    yield Figure("silac_1to4: median light/heavy, true 0.25", f"{ratio:.4f}", peer, "0.24-0.26", 0.24 <= ratio <= 0.26)
    blank = study.confident[study.blank]
    yield Figure("study9s_handset blank: confident", f"{blank.sum()} of {len(blank)}", target="0", met=not blank.any())
    yield _fixed_rule(scratch)


def _fixed_rule(scratch: Path) -> Figure:
    """Real decoys, not marked as such, show how often the rule for runs without decoys is misled in a full lysate."""
    folder, unmarked = HOME / "dosr_qtrap_decoys", scratch / "unmarked.tsv"
    rows = pd.read_csv(folder / "transitions.tsv", sep="\t")
    rows[rows.isotope == "light"].assign(decoy=0).to_csv(unmarked, sep="\t", index=False)
    groups = analyse("srm", sorted(folder.glob("*.mzML")), transitions=unmarked).tables["peakgroups"].frame
    real, false = (rows for _, rows in groups.confident.groupby(groups.transition_group_id.str.startswith("DECOY")))
    ours = f"{real.sum()} of {len(real)} targets, {false.sum()} of {len(false)} decoys"
    return Figure("dosr_qtrap_decoys, light form, decoys unmarked: confident by the fixed rule", ours)


def _passing(table: Path, seed: int) -> int:
    return int(analyse("prophet", table, seed=seed).metrics["targets_at_fdr"] or 0)


def _score_tables(scratch: Path) -> Iterator[Figure]:
    copy = Path(shutil.copy(PYPROPHET_TABLE, scratch / "scores.tsv"))
    pyprophet = peer_python("pyprophet", "pyprophet==3.0.15").with_name("pyprophet")
    theirs = min(measure(["env", "-C", scratch, pyprophet, "score", "--in", copy]).cpu_s for _ in range(2))
    scored = pd.read_csv(scratch / "scores_scored.tsv", sep="\t").query("decoy == 0 and peak_group_rank == 1")
    counts = [_passing(PYPROPHET_TABLE, seed) for seed in SEEDS]
    yield Figure(
        "pyprophet_test_data: targets at q <= 0.01, 5 seeds",
        f"median {median(counts)}, least {min(counts)}",
        f"PyProphet {(scored.q_value <= 0.01).sum()}; mProphet 364 (recorded)",
        ">= 366, each >= 364",
        median(counts) >= 366 and min(counts) >= 364,
    )
    count = _passing(HOME / "score_tables" / "dosr_light_openms_scores.tsv", 1)
    yield Figure("dosr_light_openms_scores: the same", str(count), "mProphet 74 (recorded)", ">= 74", count >= 74)
    ours = min(measure([*MZWATCH, "run", "prophet", copy, f"--out={scratch / out}"]).cpu_s for out in "ab")
    name = "pyprophet_test_data: CPU of the whole command"
    yield Figure(name, f"{ours:.1f} s", f"PyProphet {theirs:.1f} s", "twice as fast", 2 * ours <= theirs)
    table, passed = pd.read_csv(PYPROPHET_TABLE, sep="\t"), []
    for seed in SEEDS:
        relabelled_decoys(table, "group_id", seed).to_csv(copy, sep="\t", index=False)
        passed.append(_passing(copy, seed))
    name = "its decoys alone, 194 of them relabelled as targets: passing, 5 draws"
    yield Figure(name, ", ".join(map(str, passed)), target="next to none", met=sum(passed) <= 10)


def _realised(name: str, targets: pd.DataFrame) -> Figure:
    """Met if the false targets exceed what q promises by no more than a quarter and two standard deviations."""
    shares, met = [], True
    for level in (0.01, 0.05):
        false = targets.false[targets.q_value <= level]
        shares.append(f"{false.mean():.3f} of {len(false)}")
        met &= bool(false.sum() <= 1.25 * level * len(false) + 2 * (level * len(false)) ** 0.5)
    return Figure(f"{name}: realised FDR at q <= 0.01 and 0.05", "; ".join(shares), target="agrees with q", met=met)


def _error_rates(scratch: Path) -> Iterator[Figure]:
    faint = Design(peptides=300, decoys=200, absent=0.4, heights=(100, 30_000))
    for workflow in ("LABEL_FREE", "SPIKE_IN", "LABEL"):
        designs = [replace(faint, workflow=workflow, seed=seed) for seed in SEEDS]
        targets = pd.concat([judged_targets(*simulated(design, scratch / "fdr")) for design in designs])
        yield _realised(f"simulated {workflow}, 40% absent", targets)
    tables = []
    for seed in range(20):
        score_table(500, 300, seed=seed).to_csv(scratch / "simulated.tsv", sep="\t", index=False)
        tables.append(analyse("prophet", scratch / "simulated.tsv").tables["peakgroups"].frame.query("not decoy"))
    targets = pd.concat(tables)
    yield _realised("simulated score tables, 30% absent", targets.assign(false=targets.present == "False"))


def _interferences(scratch: Path) -> Iterator[Figure]:
    for workflow in ("LABEL_FREE", "SPIKE_IN"):
        design = Design(400, decoys=0, workflow=workflow, absent=0, interfered=0.3, heights=(3000, 300_000), seed=7)
        recall, precision = flag_rates(*simulated(design, scratch / "flags"))
        ours, met = f"{recall:.2f}, {precision:.2f}", min(recall, precision) >= 0.9
        yield Figure(f"planted interferences, {workflow}: recall, precision", ours, target=">= 0.90 each", met=met)


def _scaling(scratch: Path) -> Iterator[Figure]:
    design, runs = Design(peptides=84, decoys=82), [scratch / f"run_{at:03}.mzML" for at in range(100)]
    listed = write_list(design, scratch / "thousand.tsv")
    for at, path in enumerate(runs):
        if at < 10:
            write_run(design, path, at)
        else:
            shutil.copy(runs[at % 10], path)
    usual, large = (
        measure([*MZWATCH, "run", "srm", *runs[:count], f"--transitions={listed}", f"--out={scratch / str(count)}"])
        for count in (10, 100)
    )
    ours = f"{usual.cpu_s:.0f} s, {usual.peak_mb:.0f} MB; then {large.cpu_s:.0f} s, {large.peak_mb:.0f} MB"
    met = large.cpu_s <= 11 * usual.cpu_s and large.peak_mb <= 2048
    yield Figure("10 runs of 1,000 transitions, then 100: CPU and memory", ours, target="in proportion, 2 GB", met=met)
