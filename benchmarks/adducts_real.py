"""Adduct discovery on real data: wSIMCity's pairs, DDA runs of nucleosides, and lipid runs with their own losses."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import DATA, Figure
from mzwatch import analyse
from mzwatch.chem.formulas import Formula

REAL = DATA / "adducts"
PAIRS = REAL / "wsimcity_dR_pairs.tsv"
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
SERUM_AIF = REAL / "aif_serum_neg" / "serum_aif_neg.mzML.gz"
SERUM_DDA = REAL / "dda_serum_pos" / "serum_dda_pos.mzML.gz"
LIPIDS = {
    # For each run, its model-labelled lipids: the loss, the precursor's m/z and the formula.
    REAL / "aif_qtof_pos" / "standards_aif_pos.mzML.gz": [
        *[("C2H8NO4P", 718.542, "C39H76NO8P"), ("C2H8NO4P", 720.558, "C39H78NO8P")],
        *[("H2O", 552.539, "C35H69NO3"), ("H2O", 564.538, "C36H69NO3"), ("H2O", 566.553, "C36H71NO3")],
    ],
    SERUM_DDA: [
        *[("C2H8NO4P", 454.292, "C21H44NO7P"), ("C2H8NO4P", 478.292, "C23H44NO7P")],
        *[("C2H8NO4P", 480.308, "C23H46NO7P"), ("C2H8NO4P", 482.324, "C23H48NO7P")],
    ],
}
_HEAD_GROUPS = {
    "PC ": "C8H16NO8P",
    "PC O-": "C8H18NO7P",
    "LPC ": "C8H18NO7P",
    "LPC O-": "C8H20NO6P",
    "SM d": "C5H15N2O6P",
}
"""Each class's formula with no chain carbons and no double bonds. By their masses, the list's names of
sphingomyelins count one double bond more than is usual."""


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


def _with_acetate(name: str) -> str:
    """The neutral formula that is deprotonated in a choline lipid's acetate adduct, from a name such as PC 34:2."""
    kind, carbons, bonds = re.findall(r"(\D+)(\d+):(\d+)", name)[0]
    chains = Formula.of({"C": int(carbons), "H": 2 * int(carbons) - 2 * int(bonds)})
    return str(Formula.parse(_HEAD_GROUPS[kind]) + chains + Formula.parse("C2H4O2"))


def choline_lipids() -> pd.DataFrame:
    """The serum run's listed lipids, with the formula that each should have and the row that is accepted for it."""
    rows = analyse("adducts", SERUM_AIF, losses="C3H6O2").tables["candidates"].frame.query("q_value <= 0.05")
    lipids, found = pd.read_csv(SERUM_AIF.with_name("choline_lipids.tsv"), sep="\t"), []
    for one in lipids.itertuples():
        same = (abs(rows["precursor_mz"] / one.precursor_mz - 1) < 5e-6) & (abs(rows["rt_min"] - one.rt_min) < 0.1)
        found.append(same.idxmax() if same.any() else -1)
    ours = rows.reindex(found)[["formula", "other_formulas", "label"]].reset_index(drop=True)
    return lipids.assign(right=lipids["name"].map(_with_acetate)).join(ours)


def lipid_formulas(run: Path) -> list[str | None]:
    """The formula printed for each of the run's lipids; empty where it is withheld, and None where it is missed."""
    losses = list(dict.fromkeys(loss for loss, _, _ in LIPIDS[run]))
    rows = analyse("adducts", run, losses=losses).tables["candidates"].frame.query("q_value <= 0.05")
    own = (rows[(rows["loss"] == loss) & (abs(rows["precursor_mz"] - mz) < 0.003)] for loss, mz, _ in LIPIDS[run])
    return [None if found.empty else found["formula"].iloc[0] for found in own]


def figures(scratch: Path) -> Iterator[Figure]:
    yield from _real_pairs(scratch)
    for name, known in REAL_DDA.items():
        found, accepted = nucleosides_found(name)
        ours = f"{len(found)} of {len(known)}, among {accepted} accepted rows"
        yield Figure(f"known nucleosides at q <= 0.05 in {name}", ours, target="all", met=len(found) == len(known))
    lipids = choline_lipids()
    found, printed = lipids["formula"].count(), lipids[lipids["formula"].fillna("") != ""]
    wrong = int((printed["formula"] != printed["right"]).sum())
    yield Figure(
        "all-ion serum run: choline lipids by their loss",
        f"{found} of {len(lipids)}",
        "the release: 176 (recorded)",
        ">= 176",
        bool(found >= 176),
    )
    yield Figure(
        "  wrong formulas among those printed",
        f"{wrong} of {len(printed)}",
        "the release: all (recorded)",
        "<= 5%",
        wrong <= 0.05 * len(printed),
    )
    for run, listed in LIPIDS.items():
        formulas = lipid_formulas(run)
        right = sum(ours == formula for ours, (_, _, formula) in zip(formulas, listed, strict=True))
        ours = f"{len(listed) - formulas.count(None)} of {len(listed)}; "
        ours += f"formulas: {right} right, {formulas.count('')} withheld"
        yield Figure(
            f"lipids in {run.parent.name}",
            ours,
            target="all, none wrong",
            met=right + formulas.count("") == len(listed),
        )
    for run in (SERUM_AIF, SERUM_DDA):
        rows = analyse("adducts", run, losses=["dna", "rna"]).metrics["accepted"]
        yield Figure(f"rows accepted for DNA and RNA losses in {run.parent.name}", str(rows), target="0", met=rows == 0)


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
    well_scored = (
        pd.read_csv(PAIRS, sep="\t").query("score_feature > 0.9").sort_values("intensity_MS2", ascending=False)
    )
    by_intensity = np.array(standard_ranks(well_scored.rename(columns=names)))
    for top, least in ((68, 8), (150, 10)):
        peer = f"wSIMCity's score above 0.9, by intensity: {(by_intensity <= top).sum()}"
        peer += f"; by its score: {(documented <= top).sum()}"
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
