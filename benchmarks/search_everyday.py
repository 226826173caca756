"""Ion traps, ETD, TMT, small runs, variable modifications and other digests, beside Comet and Sage."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from benchmarks import search_truth as truth
from benchmarks.harness import MZWATCH, Figure, measure
from benchmarks.search_engines import COMET_HIGH_RESOLUTION, HAS_COMET, HUMAN, Engines, Searched

_PHOSPHO = "--variable-modifications=STY+79.966331"


def figures(scratch: Path) -> Iterator[Figure]:
    engines = Engines(scratch)

    def comet(path: Path, fasta: Sequence[Path], **parameters: object) -> Searched | None:
        return engines.comet(path, fasta, **parameters) if HAS_COMET else None

    def counts(peer: Searched | None) -> str:
        return f"Comet {peer.accepted()}, and {peer.accepted(0.05)} at 0.05" if peer else "Comet is not installed"

    accepted = engines.ours([truth.ION_TRAP], [truth.ECOLI]).accepted()
    theirs = counts(comet(truth.ION_TRAP, [truth.ECOLI]))
    yield Figure("ion-trap CID, no flags: spectra at q <= 0.01", str(accepted), theirs, ">= 68", accepted >= 68)

    accepted = engines.ours([truth.ETD], [truth.YEAST]).accepted(0.05)
    ions = {"use_B_ions": 0, "use_Y_ions": 0, "use_C_ions": 1, "use_Z_ions": 1, "remove_precursor_peak": 2}
    theirs = counts(comet(truth.ETD, [truth.YEAST], **ions))
    yield Figure("ion-trap ETD, no flags: spectra at q <= 0.05", str(accepted), theirs, ">= 36", accepted >= 36)

    among_yeast = [truth.YEAST, truth.CONTAMINANTS]
    accepted = engines.ours([truth.BSA], among_yeast).accepted()
    albumin = pd.read_csv(engines.out / "proteins.tsv", sep="\t").query(
        "proteins.str.contains('ALBU_BOVIN') and decoy == 0"
    )
    measure([*MZWATCH, "tags", engines.out, "--out", scratch / "tags.tsv"])
    q, coverage = albumin[["q_value", "coverage_percent"]].iloc[0]
    tags = len(pd.read_csv(scratch / "tags.tsv", sep="\t"))
    ours = f"{accepted}; q {q:.1g}, {coverage:.0f}% covered; {tags}"
    name, met = "BSA1 among yeast, no flags: spectra; albumin; tags", q <= 0.01 and tags >= 20
    yield Figure(name, ours, counts(comet(truth.BSA, among_yeast)), "q <= 0.01; >= 20 tags", met)

    accepted = engines.ours([truth.TMT]).accepted()
    label = dict.fromkeys(("add_K_lysine", "add_Nterm_peptide"), 229.162932) | {"clear_mz_range": "125.5 131.5"}
    sage = len(truth.accepted(pd.read_csv(truth.TMT.with_name("iprg2013_F13.sage_closed.tsv.gz"), sep="\t")))
    theirs = (
        f"told the label: Sage {sage} (recorded); {counts(comet(truth.TMT, HUMAN, **label, **COMET_HIGH_RESOLUTION))}"
    )
    yield Figure("TMT, no flags: spectra at q <= 0.01", str(accepted), theirs, ">= 240", accepted >= 240)

    sure = truth.comets_sure_phosphopeptides()
    first = truth.ranked_first(engines.ours([truth.PHOSPHO], [truth.PHOSPHO_PROTEINS], _PHOSPHO).psms, sure)
    yield Figure(f"phosphopeptides: Comet's {len(sure)} sure ones ranked first", str(first), "", ">= 15", first >= 15)
    yield _semi_specific(engines)

    flags = ("--specificity=none", "--min-length=8", "--max-length=12", "--no-quantify")
    found = engines.ours(truth.LABELLED, HUMAN, *flags)
    ours = f"{found.cost.peak_mb:.0f} MB, {found.cost.cpu_s:.0f} CPU s, {found.accepted()} accepted"
    yield Figure("all human 8- to 12-mers, 1,702 spectra", ours, "", "<= 4000 MB", found.cost.peak_mb <= 4000)


def _semi_specific(engines: Engines) -> Figure:
    flags = [
        f"--{name.replace('_', '-')}={one}"
        for name, value in truth.SEMI_SETTINGS.items()
        for one in (value if isinstance(value, tuple) else [value])
    ]
    sure, theirs = truth.mascots_sure_peptides(), "Comet is not installed"
    first = truth.ranked_first(engines.ours([truth.SEMI], [truth.SEMI_PROTEINS], *flags).psms, sure)
    if HAS_COMET:
        digest = {"search_enzyme_number": 5, "num_enzyme_termini": 1, "add_K_lysine": 42.010565}
        window = {"peptide_mass_tolerance": 0.3, "peptide_mass_units": 0, "precursor_tolerance_type": 0}
        ends = ("42.010565 n", "-17.026549 Q", "-18.010565 E")
        variable = {f"variable_mod0{number}": f"{one} 0 1 0 2 0 0.0" for number, one in enumerate(ends, 2)}
        peer = engines.comet(truth.SEMI, [truth.SEMI_PROTEINS], **digest, **window, **variable)
        theirs = f"Comet {truth.ranked_first(peer.psms, sure)}"
    return Figure(
        f"semi-specific: Mascot's {len(sure)} sure peptides ranked first", str(first), theirs, ">= 12", first >= 12
    )
