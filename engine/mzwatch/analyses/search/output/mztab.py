"""Accepted spectra and protein groups as mzTab 1.0, in its Summary mode."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mzwatch import __version__
from mzwatch.analyses.search.confidence.levels import Levels, accepted
from mzwatch.analyses.search.database.loading import Database
from mzwatch.analyses.search.plan import Plan
from mzwatch.analyses.search.shifts.explain import UNKNOWN, tied_sites
from mzwatch.analyses.search.spectra.loading import Spectra
from mzwatch.chem.masses import PROTON
from mzwatch.chem.residues import N_TERMINUS
from mzwatch.readers.names import format_of

_Row = tuple[object, ...]
_ENGINE = f"[MS, MS:1001456, analysis software, mzwatch {__version__}]"
_PROTEIN_HEADER = (
    "PRH accession description taxid species database database_version search_engine best_search_engine_score[1] "
    "ambiguity_members modifications"
)
_PSM_HEADER = (
    "PSH sequence PSM_ID accession unique database database_version search_engine search_engine_score[1] "
    "search_engine_score[2] modifications retention_time charge exp_mass_to_charge calc_mass_to_charge spectra_ref "
    "pre post start end opt_global_explanation"
)


def write_mztab(levels: Levels, database: Database, spectra: Spectra, plan: Plan, path: Path) -> None:
    sections = (_metadata(spectra, plan), _proteins(levels, database, plan), _psms(levels, database, spectra, plan))
    with path.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
        for section in sections:
            file.writelines("\t".join(map(_cell, row)) + "\n" for row in section)
            file.write("\n")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "null" if math.isnan(value) else f"{value:.10g}"
    return " ".join(str(value).split()) or "null"


def _metadata(spectra: Spectra, plan: Plan) -> Iterator[_Row]:
    fields = {
        "mzTab-version": "1.0.0",
        "mzTab-mode": "Summary",
        "mzTab-type": "Identification",
        "description": "Open modification search",
        "software[1]": _ENGINE,
        "protein_search_engine_score[1]": "[MS, MS:1002373, protein group-level q-value, ]",
        "psm_search_engine_score[1]": "[MS, MS:1001153, search engine specific score, ]",
        "psm_search_engine_score[2]": "[MS, MS:1002354, PSM-level q-value, ]",
    }
    if not plan.digestion.fixed:
        fields["fixed_mod[1]"] = "[MS, MS:1002453, No fixed modifications searched, ]"
    for number, (site, mass) in enumerate(plan.digestion.fixed, 1):
        fields[f"fixed_mod[{number}]"] = f"[CHEMMOD, CHEMMOD:{mass:+.6f}, fixed modification, ]"
        fields[f"fixed_mod[{number}]-site"] = "N-term" if site == N_TERMINUS else site
    fields["variable_mod[1]"] = "[MS, MS:1001460, unknown modification, ]"
    for number, run in enumerate(spectra.paths, 1):
        fields[f"ms_run[{number}]-location"] = run.absolute().as_uri()
    return (("MTD", *field) for field in fields.items())


def _source(protein: int, database: Database, plan: Plan) -> str:
    files = plan.files.fasta if protein < database.first_contaminant else plan.files.contaminants
    return "+".join(path.name for path in files)


def _proteins(levels: Levels, database: Database, plan: Plan) -> Iterator[_Row]:
    for at, group in enumerate(accepted(levels.groups).itertuples()):
        if not at:
            yield tuple(_PROTEIN_HEADER.split())
        first, *others = dict.fromkeys(database.accessions[protein] for protein in group.proteins)
        description, source = database.descriptions[group.proteins[0]], _source(group.proteins[0], database, plan)
        yield "PRT", first, description, "", "", source, "", _ENGINE, group.q_value, ",".join(others), ""


def _psms(levels: Levels, database: Database, spectra: Spectra, plan: Plan) -> Iterator[_Row]:
    """A row for each protein of each match."""
    peptides, fixed = database.peptides, dict(plan.digestion.fixed)
    listed = [format_of(path) == "mgf" for path in spectra.paths]
    for at, psm in enumerate(accepted(levels.psms).itertuples()):
        if not at:
            yield tuple(_PSM_HEADER.split())
        sequence, spectrum, run = peptides.sequence(psm.peptide), psm.spectrum, spectra.run[psm.spectrum]
        title = spectra.title[spectrum]
        native = title if re.fullmatch(r"\w+=\w+( \w+=\w+)*", title) else f"scan={spectra.scan[spectrum]}"
        reference = f"ms_run[{run + 1}]:{f'index={spectra.index[spectrum]}' if listed[run] else native}"
        calculated = (peptides.mass[psm.peptide] + sum(part.mass for part in psm.placed)) / psm.charge + PROTON
        scores = (_ENGINE, psm.score, psm.q_value, _modifications(sequence, psm, fixed))
        ion = (spectra.rt_min[spectrum] * 60, psm.charge, spectra.precursor_mz[spectrum], calculated, reference)
        places = peptides.places_of(psm.peptide)
        owners = peptides.protein_starts.searchsorted(places, "right") - 1
        first = {
            database.accessions[protein]: (protein, place)
            for protein, place in zip(owners[::-1], places[::-1], strict=True)
        }
        for accession, (protein, place) in sorted(first.items()):
            start = place - peptides.protein_starts[protein]
            where = (*peptides.neighbours(psm.peptide, place), start + 1, start + len(sequence))
            origin = (accession, int(len(first) == 1), _source(protein, database, plan), "")
            yield "PSM", sequence, at + 1, *origin, *scores, *ion, *where, psm.explanation


def _modifications(sequence: str, psm: Any, fixed: dict[str, float]) -> str:
    """Tied positions are joined by a bar. For a named shift, only those with the same residue count."""
    found = [f"{at}-CHEMMOD:{fixed[site]:+.6f}" for at, site in enumerate(N_TERMINUS + sequence) if site in fixed]
    for site, mass, unimod in psm.placed:
        tied = [at for at in tied_sites(psm.sites) if psm.kind == UNKNOWN or sequence[at] == sequence[site]]
        sites = "|".join(str(at + 1) for at in sorted({site, *tied})) if site >= 0 else "null"
        found.append(f"{sites}-{f'UNIMOD:{unimod}' if unimod else f'CHEMMOD:{mass:+.4f}'}")
    return ",".join(found)
