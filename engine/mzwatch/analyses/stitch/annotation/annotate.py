"""Annotate an experiment's ions: isotope and adduct groups always, and formulas where the settings ask."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mzwatch.analyses.stitch.annotation.assignment import Assignment, assign
from mzwatch.analyses.stitch.annotation.candidates import is_mimic
from mzwatch.analyses.stitch.annotation.grouping import IsotopeGroups, group_adducts, group_isotopes
from mzwatch.analyses.stitch.annotation.matches import best_matches
from mzwatch.analyses.stitch.annotation.sources import AllFormulas, CompoundTable, Source
from mzwatch.analyses.stitch.annotation.spectrum import Spectrum
from mzwatch.analyses.stitch.inputs.compounds import read_compounds
from mzwatch.analyses.stitch.ions import KIND, by_kind
from mzwatch.analyses.stitch.settings import StitchSettings
from mzwatch.chem.adducts import Adduct
from mzwatch.chem.formula_search import parse_elements
from mzwatch.chem.tolerance import shift_ppm
from mzwatch.errors import AnalysisError, ConfigError
from mzwatch.notices import listed, warn


@dataclass(frozen=True)
class Annotated:
    """The ions of one polarity and FAIMS voltage."""

    spectrum: Spectrum
    adducts: tuple[Adduct, ...]
    groups: pd.DataFrame
    """By the ions' index: `isotope`, `adduct` and `group`; with formulas also `formula`, `name` and `mz_calibrated`."""
    assignment: Assignment | None = None
    matches: pd.DataFrame | None = None
    """The rows of the table `annotations`."""


def read_source(settings: StitchSettings) -> Source | None:
    if settings.compounds:
        return CompoundTable(read_compounds(settings.compounds))
    return AllFormulas(parse_elements(settings.elements)) if settings.elements else None


def annotate(ions: pd.DataFrame, runs: int, source: Source | None, settings: StitchSettings) -> list[Annotated]:
    """`ions` are those of `align_runs`, with the column `calibrated`."""
    signs = set(ions["polarity"])
    if source and 0 in signs:
        raise ConfigError("the polarity of the peaks is unknown", remedy="Set polarity to positive or negative.")
    if idle := [name for name in settings.adducts if Adduct.parse(name).polarity not in signs]:
        warn(f"No peaks have the polarity of the adducts {listed(idle)}, which therefore have no effect.")
    clean = ions[~ions["noise_band"] & ~ions["side_lobe"]].sort_values("consensus_mz", kind="stable")
    if not len(clean):
        raise AnalysisError("every peak belongs to a noise band", remedy="Check the spray.")
    return [_annotate_kind(kind, runs, source, settings) for kind in by_kind(clean)]


def _annotate_kind(ions: pd.DataFrame, runs: int, source: Source | None, settings: StitchSettings) -> Annotated:
    columns = ("consensus_mz", "mean_intensity", "segment", "calibrated")
    mz, intensity, segment, calibrated = (ions[column].to_numpy() for column in columns)
    spectrum = Spectrum(mz, intensity, segment, calibrated, ions["runs_seen"].to_numpy() / runs)
    adducts = settings.adducts_of(int(ions["polarity"].iloc[0]))
    isotopes = group_isotopes(spectrum, adducts, settings.annotation_tolerance_ppm)
    group, form = group_adducts(spectrum, isotopes, [one for one in adducts if not is_mimic(one, adducts)])
    groups = pd.DataFrame({"isotope": isotopes.label, "adduct": form, "group": group})
    if not source:
        return Annotated(spectrum, adducts, _by_analyte(groups, ions))
    assignment = assign(spectrum, isotopes, source, adducts, settings.annotation_tolerance_ppm)
    matches = best_matches(assignment, spectrum, isotopes, source)
    groups = _with_formulas(groups, matches[matches["q_value"] <= settings.max_q_value], isotopes)
    groups = _by_analyte(groups.assign(mz_calibrated=shift_ppm(spectrum.mz, -assignment.errors.offset)), ions)
    about = ions[["analyte", "mz", "mean_intensity", "runs_seen", *KIND, *ions.columns.intersection(["background"])]]
    about = about.join(groups[["group", "mz_calibrated"]]).rename(columns={"mean_intensity": "intensity"})
    matches = pd.concat([about.reset_index(drop=True), matches], axis=1, join="inner")
    return Annotated(spectrum, adducts, groups, assignment, matches)


def _with_formulas(groups: pd.DataFrame, accepted: pd.DataFrame, isotopes: IsotopeGroups) -> pd.DataFrame:
    """An accepted formula decides a peak's adduct and group, and those of its isotope peaks.

    A peak without one stays in the group that its spacing gave it, unless a formula contradicts that match.
    """
    own = accepted.reindex(isotopes.parent).reset_index(drop=True)
    known = own["formula"].notna()
    molecule = own["formula"] + (own["adduct"] == "[M]+").map({True: "+", False: ""})
    contradicted = (known & (own["adduct"] != groups["adduct"])).groupby(groups["group"]).transform("any")
    by_spacing = groups["group"].mask(contradicted, pd.Series(isotopes.parent)).astype(str)
    inherited = molecule.groupby(groups["group"]).transform("first").mask(contradicted)
    return groups.assign(
        adduct=own["adduct"].where(known, groups["adduct"].mask(contradicted, "")),
        group=molecule.where(known, inherited.where(inherited.notna(), by_spacing)),
        formula=own["formula"].where(known, ""),
        name=own["name"].where(known, ""),
    )


def _by_analyte(groups: pd.DataFrame, ions: pd.DataFrame) -> pd.DataFrame:
    """Indexed as the ions are, and with each group named for its strongest ion."""
    strongest = pd.Series(ions["mean_intensity"].to_numpy()).groupby(groups["group"]).transform("idxmax")
    return groups.assign(group=np.asarray(ions["analyte"])[strongest.to_numpy(int)]).set_index(ions.index)
