"""The search of one input, from its file to its scored and annotated rows."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.adducts.annotation.formulas import suggest_formulas
from mzwatch.analyses.adducts.annotation.known import names_at, read_known_adducts
from mzwatch.analyses.adducts.annotation.standards import link_standards
from mzwatch.analyses.adducts.detection.cycle import fragment_scans, is_data_independent, work_out_windows
from mzwatch.analyses.adducts.detection.dda import search_spectra
from mzwatch.analyses.adducts.detection.pairs import KEPT, REASONS, PairSet, SearchedLosses
from mzwatch.analyses.adducts.scoring.confidence import ScoredPairs, score_pairs
from mzwatch.analyses.adducts.settings import AdductSettings
from mzwatch.analyses.adducts.wsimcity.loss_list import chosen_losses
from mzwatch.analyses.adducts.wsimcity.msdial import Detection, detection_of
from mzwatch.analyses.adducts.wsimcity.pair_table import is_pair_table, read_pairs
from mzwatch.analyses.adducts.wsimcity.scan_definition import ScanDefinition, defined_windows, read_scan_definition
from mzwatch.analyses.adducts.wsimcity.search_results import search_results, wsimcity_files
from mzwatch.analysis import Progress, part_of
from mzwatch.arrays import Floats
from mzwatch.errors import AnalysisError
from mzwatch.readers.names import run_name
from mzwatch.readers.spectra import read_run
from mzwatch.stats.laplace import LaplaceMixture, fit_laplace_mixture


@dataclass(frozen=True)
class SearchPlan:
    """The settings, and what the files that they name hold."""

    settings: AdductSettings
    search: SearchedLosses
    detection: Detection
    definition: ScanDefinition | None
    known: pd.DataFrame | None

    @classmethod
    def read(cls, settings: AdductSettings, warnings: list[str]) -> "SearchPlan":
        return cls(
            settings,
            SearchedLosses.of(chosen_losses(settings.losses, warnings), settings.decoys_per_loss),
            detection_of(settings),
            read_scan_definition(settings.scan_definition) if settings.scan_definition else None,
            read_known_adducts(settings.known_adducts, warnings) if settings.known_adducts else None,
        )


@dataclass(frozen=True)
class RunSearch:
    """It holds nothing of the run's peaks but each row's `evidence`, so that many runs cost the memory of one."""

    run: str
    kind: str
    candidates: pd.DataFrame
    rejected: pd.DataFrame
    scored: ScoredPairs
    errors_ppm: Floats
    """Of all the real losses' pairs, as `model` was fitted to them."""
    model: LaplaceMixture
    facts: dict[str, float]
    files: dict[str, Callable[[Path], object]]


def search_input(path: Path, method: SearchPlan, first_id: int, progress: Progress, warnings: list[str]) -> RunSearch:
    settings, name = method.settings, run_name(path)
    found = _within_ranges(_find_pairs(path, method, part_of(progress, 0, 0.9), warnings), method.detection)
    progress(0.9, f"scoring {name}")
    errors = found.pairs.loc[found.pairs["loss_id"] < len(found.search.losses), "ppm_error"].to_numpy()
    half_window = max(abs(errors).max(initial=0), 1.0) if found.kind == "pairs" else settings.mass_tolerance_ppm
    model = fit_laplace_mixture(errors, half_window)
    scored = score_pairs(found, half_window)

    rows = scored.rows.assign(
        run=name,
        loss=lambda rows: np.array([loss.name for loss in found.search.losses], object)[rows["loss_id"]],
        loss_mass=lambda rows: found.search.masses[rows["loss_id"]],
        ratio=lambda rows: rows["product_height"] / rows["precursor_height"],
    )
    candidates = rows[rows["verdict"] == KEPT]
    candidates = _annotate(candidates.assign(candidate_id=first_id + np.arange(len(candidates))), found, method)
    rejected = rows[rows["verdict"] != KEPT].assign(reason=lambda rows: np.array(REASONS, object)[rows["verdict"]])
    for frame in (candidates, rejected):
        frame["evidence"] = pd.Series([found.draw(pair) for pair in frame.index], frame.index, object)
    files = {} if found.kind == "dda" else wsimcity_files(name, found, search_results(found, model, settings))
    return RunSearch(name, found.kind, candidates, rejected, scored, errors, model, found.facts, files)


def _find_pairs(path: Path, method: SearchPlan, progress: Progress, warnings: list[str]) -> PairSet:
    settings, detection = method.settings, method.detection
    if is_pair_table(path):
        return read_pairs(path, list(method.search.losses), settings)
    run = read_run(path, ms_levels=(1, 2), centroid=True, progress=part_of(progress, 0, 0.5))
    warnings += run.warnings
    if not fragment_scans(run.scans).any():
        remedy = "A neutral loss shows only in MS2: give a wide-SIM/MS2, DIA or DDA run."
        raise AnalysisError("it has no MS2 spectrum", path=path, remedy=remedy)
    start, end = detection.rt_range_min
    if ((run.scans.rt_min < start) | (run.scans.rt_min > end)).all():
        remedy = "Change rt_start_min and rt_end_min, or the retention times of the MS-DIAL parameters."
        raise AnalysisError(f"no scan lies between {start:g} and {end:g} min", path=path, remedy=remedy)
    progress = part_of(progress, 0.5, 1)
    if settings.acquisition == "dda" or not (
        method.definition or settings.acquisition == "dia" or is_data_independent(run)
    ):
        return search_spectra(run, method.search, settings, detection, progress, warnings)
    from mzwatch.analyses.adducts.detection.dia import (
        search_windows,  # only this needs the compiler, which is slow to import
    )

    windows = (
        defined_windows(run, method.definition, warnings) if method.definition else work_out_windows(run, warnings)
    )
    return search_windows(run, windows, method.search, settings, detection, progress)


def _within_ranges(found: PairSet, detection: Detection) -> PairSet:
    pairs, (start, end) = found.pairs, detection.rt_range_min
    inside = pairs["precursor_mz"].between(*detection.precursor_range) & ~(
        (pairs["rt_min"] < start) | (pairs["rt_min"] > end)
    )
    return PairSet(found.kind, found.search, pairs[inside], found.draw, found.facts)


def _annotate(rows: pd.DataFrame, found: PairSet, method: SearchPlan) -> pd.DataFrame:
    settings, losses = method.settings, found.search.losses
    links = link_standards(rows, losses, settings.max_q_value)
    formulas = suggest_formulas(rows[links["label"] == ""], losses, settings.identity_tolerance_ppm)
    rows = rows.join(links).join(formulas).fillna({name: "" for name in formulas if name != "formula_ppm"})
    if method.known is not None:
        for column, ion in (("name", "precursor_mz"), ("product_name", "product_mz")):
            names = names_at(
                method.known, rows[ion].to_numpy(), rows["polarity"].to_numpy(), settings.identity_tolerance_ppm
            )
            rows[column] = pd.Series(names, rows.index, str)
    return rows
