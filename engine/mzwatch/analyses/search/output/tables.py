"""The tables of spectra, mass shifts, peptides, proteins and runs."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mzwatch.analyses.search.confidence.levels import Levels, accepted
from mzwatch.analyses.search.database.loading import Database
from mzwatch.analyses.search.shifts.explain import UNKNOWN, tied_sites
from mzwatch.analyses.search.spectra.loading import Spectra
from mzwatch.analyses.search.spectra.peaks import Calibration
from mzwatch.arrays import Ints

_CLUSTER_DA = 0.02


def peptide_table(levels: Levels, database: Database) -> pd.DataFrame:
    peptides, passing = levels.peptides, levels.psms[levels.psms.passes]
    return pd.DataFrame(
        {
            "peptide": peptides.sequence,
            "psms": np.bincount(passing.peptide_row, minlength=len(peptides)),
            "score": peptides.score,
            "q_value": peptides.q_value,
            **_protein_columns(peptides, database),
            "peptide_mass": database.peptides.mass[peptides.peptide],
            "group_id": peptides.group_row + 1,
            "protein_q_value": levels.groups.q_value.to_numpy()[peptides.group_row],
        }
    )


def protein_table(levels: Levels, database: Database) -> pd.DataFrame:
    groups, group_row = levels.groups, levels.peptides.group_row.to_numpy()
    named = _protein_columns(groups, database)
    return pd.DataFrame(
        {
            "proteins": named.pop("proteins"),
            "peptides": np.bincount(group_row[levels.peptides.passes], minlength=len(groups)),
            "psms": np.bincount(group_row[levels.psms.peptide_row[levels.psms.passes]], minlength=len(groups)),
            "score": groups.score,
            "q_value": groups.q_value,
            "description": [database.descriptions[proteins[0]] for proteins in groups.proteins],
            **named,
            "group_id": np.arange(len(groups)) + 1,
        }
    )


def psm_table(levels: Levels, peptides: pd.DataFrame, spectra: Spectra) -> pd.DataFrame:
    """`peptides` is the peptide table."""
    psms = levels.psms
    spectrum, own = psms.spectrum.to_numpy(), peptides.iloc[psms.peptide_row].reset_index(drop=True)
    located = psms.site >= 0
    ties = [
        _from_one({site, *tied_sites(bits)}) if site >= 0 else ""
        for site, bits in zip(psms.site, psms.sites, strict=True)
    ]
    return pd.DataFrame(
        {
            "peptide": own.peptide,
            "charge": psms.charge,
            "q_value": psms.q_value,
            "delta_mass": spectra.mass(spectrum, psms.charge.to_numpy()) - own.peptide_mass,
            "explanation": psms.explanation,
            "location": (psms.site + 1).astype("Int64").where(located),
            "residue": [sequence[at] if at >= 0 else "" for sequence, at in zip(own.peptide, psms.site, strict=True)],
            "tied_locations": ties,
            "further_locations": [_from_one(part.site for part in placed[1:]) for placed in psms.placed],
            "score": psms.score,
            "proteins": own.proteins,
            "run": np.array(spectra.run_names, object)[spectra.run[spectrum]],
            "index": spectra.index[spectrum],
            "scan": spectra.scan[spectrum],
            "rt_min": spectra.rt_min[spectrum],
            "precursor_mz": spectra.precursor_mz[spectrum],
            "peptide_mass": own.peptide_mass,
            "error_ppm": precursor_error_ppm(psms, own.peptide_mass, spectra),
            "matched_ions": psms.matched_ions.astype(int),
            "wrong_charge": psms.wrong_charge,
            "decoy": psms.decoy,
            "contaminant": own.contaminant,
            "peptide_q_value": own.q_value,
            "protein_q_value": own.protein_q_value,
            "group_id": own.group_id,
            "shift_id": _shift_ids(psms),
            "title": spectra.title[spectrum],
        }
    )


def precursor_error_ppm(psms: pd.DataFrame, peptide_mass: pd.Series, spectra: Spectra) -> pd.Series:
    """Of the mass as measured, against the peptide with its explanation."""
    expected = peptide_mass + psms.explained_mass
    return (spectra.mass(psms.spectrum.to_numpy(), psms.charge.to_numpy()) - expected) / expected * 1e6


def shift_table(levels: Levels, psms: pd.DataFrame) -> pd.DataFrame:
    """One row for each explanation, and for each cluster of unknown shifts. `psms` is the table of spectra."""
    rows = psms.assign(passes=levels.psms.passes, shift=levels.psms["shift"], known=levels.psms.explained_mass)
    groups, good = rows.groupby("shift_id"), accepted(rows)
    counted = good.groupby("shift_id")
    table = pd.DataFrame(
        {
            "delta_mass": counted["shift"].median().combine_first(groups["shift"].median()),
            "explanation": groups.explanation.first(),
            "psms": counted.size(),
            "peptides": counted.peptide.nunique(),
            "residues": good[good.residue != ""].groupby("shift_id").residue.agg(_tally).astype(object),
            "decoys": (rows.passes & rows.decoy).groupby(rows.shift_id).sum(),
            "decoy_share": rows[rows.passes & rows.q_value.notna()].groupby("shift_id").decoy.mean(),
            "explained_mass": groups.known.first(),
            "all_targets": groups.size() - groups.decoy.sum(),
            "all_decoys": groups.decoy.sum(),
        }
    )
    table = table.fillna({"psms": 0, "peptides": 0, "residues": ""}).astype({"psms": int, "peptides": int})
    return table.assign(shift_id=table.index).reset_index(drop=True)


def run_table(levels: Levels, spectra: Spectra, calibration: Calibration) -> pd.DataFrame:
    good, runs = accepted(levels.psms), len(spectra.run_names)
    run = spectra.run[good.spectrum]
    sure = good[levels.peptides.passes.to_numpy()[good.peptide_row]]
    distinct = sure.peptide.groupby(spectra.run[sure.spectrum]).nunique()
    table = pd.DataFrame(
        {
            "run": spectra.run_names,
            "spectra": np.bincount(spectra.run, minlength=runs),
            "psms": np.bincount(run, minlength=runs),
            "peptides": distinct.reindex(range(runs), fill_value=0).to_numpy(),
        }
    )
    for name in ("precursor_offset_ppm", "precursor_spread_ppm", "fragment_offset_ppm"):
        table[name] = np.where(calibration.measured, getattr(calibration, name), np.nan)
    return table


def _protein_columns(level: pd.DataFrame, database: Database) -> dict[str, object]:
    names = (
        ";".join(dict.fromkeys(database.accession(protein, decoy) for protein in proteins))
        for proteins, decoy in zip(level.proteins, level.decoy, strict=True)
    )
    contaminant = [max(proteins) >= database.first_contaminant for proteins in level.proteins]
    return {"proteins": list(names), "decoy": level.decoy, "contaminant": contaminant}


def _shift_ids(psms: pd.DataFrame) -> Ints:
    """From 1, the most often accepted first. Unknown shifts gather around the best match that is not yet placed."""
    centre, shift = psms.explained_mass.to_numpy(copy=True), psms["shift"].to_numpy()
    unknown = np.flatnonzero(psms.explanation == UNKNOWN)
    by_mass = unknown[np.argsort(shift[unknown], kind="stable")]
    spans = shift[by_mass].searchsorted(shift[unknown, None] + [-_CLUSTER_DA, _CLUSTER_DA])
    for row, (low, high) in zip(unknown, spans, strict=True):
        if np.isnan(centre[row]):
            near = by_mass[low:high]
            centre[near[np.isnan(centre[near])]] = shift[row]
    group = psms.groupby([psms.explanation, centre], sort=False).ngroup().to_numpy()
    order = np.lexsort((-np.bincount(group), -np.bincount(group, psms.passes & ~psms.decoy)))
    ids: Ints = np.argsort(order)[group] + 1
    return ids


def _from_one(sites: Iterable[int]) -> str:
    return ";".join(str(site + 1) for site in sorted(sites))


def _tally(residues: pd.Series) -> str:
    return ", ".join(f"{letter} {count}" for letter, count in Counter(residues).most_common())
