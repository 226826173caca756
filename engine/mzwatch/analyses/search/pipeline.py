"""From spectra and proteins to a Result."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.search.confidence.levels import Levels, accepted, assign_confidence, confidence_warnings
from mzwatch.analyses.search.confidence.rescore import FEATURES
from mzwatch.analyses.search.database.loading import Database, load_database
from mzwatch.analyses.search.output import tables
from mzwatch.analyses.search.output.annotation import annotated_spectra
from mzwatch.analyses.search.output.mztab import write_mztab
from mzwatch.analyses.search.output.pin import write_pin
from mzwatch.analyses.search.output.plots import search_plots
from mzwatch.analyses.search.plan import Plan, make_plan
from mzwatch.analyses.search.scoring.calibration import calibrate, uncalibrated
from mzwatch.analyses.search.scoring.open_search import open_search
from mzwatch.analyses.search.settings import SearchSettings
from mzwatch.analyses.search.shifts.catalogue import read_modifications
from mzwatch.analyses.search.shifts.explain import NONE, UNKNOWN, explain_shifts, with_explanations
from mzwatch.analyses.search.specoms.method import best_matches, specoms_pairs
from mzwatch.analyses.search.specoms.result import as_pairs, write_specoms_result
from mzwatch.analyses.search.spectra.loading import Spectra, load_spectra
from mzwatch.analyses.search.spectra.peaks import Calibration
from mzwatch.analysis import Progress, part_of
from mzwatch.results.model import Link, Metric, Result, Table, Zoom


def search(inputs: Sequence[Path], settings: SearchSettings, progress: Progress) -> Result:
    plan = make_plan(settings)
    listed = read_modifications(settings.modifications)
    spectra = load_spectra(inputs, plan, part_of(progress, 0, 0.15))
    database = load_database(plan.files.fasta, plan.files.contaminants, plan.digestion, part_of(progress, 0.15, 0.3))
    peptides, searching = database.peptides, part_of(progress, 0.3, 0.9)
    if plan.specoms:
        calibration = uncalibrated(len(inputs), plan)
        pairs = specoms_pairs(database, spectra, plan, searching)
        matches, scoring = best_matches(pairs, peptides, spectra, plan), "shared masses"
        matches = with_explanations(matches, explain_shifts(matches, peptides, listed, plan))
    else:
        searching(0, "measuring the mass errors")
        calibration = calibrate(database, spectra, plan)
        matches, learned = open_search(database, spectra, calibration, plan, listed, searching)
        scoring = "learned" if learned else "fixed"

    progress(0.9, "grouping peptides and proteins")
    levels = assign_confidence(matches, peptides, plan)
    result = _present(levels, database, spectra, calibration, plan)
    result.metrics["scoring"] = scoring
    if not plan.specoms:
        pairs = as_pairs(accepted(levels.psms), peptides, spectra, plan)
    origins = plan.specoms and plan.digestion.decoys
    features = ("before", "after", "charge") if plan.specoms else FEATURES
    result.files = {
        plan.files.result_name: partial(write_specoms_result, pairs, peptides, spectra, origins),
        "search.mzTab": partial(write_mztab, levels, database, spectra, plan),
        "search.pin": partial(write_pin, levels.psms, result.tables["psms"].frame, features, peptides),
    }
    return result


def _present(levels: Levels, database: Database, spectra: Spectra, calibration: Calibration, plan: Plan) -> Result:
    peptides = tables.peptide_table(levels, database)
    psms = tables.psm_table(levels, peptides, spectra)
    shifts, good = tables.shift_table(levels, psms), psms.loc[accepted(levels.psms).index]

    def opening(level: pd.DataFrame) -> str:
        """With nothing accepted, a table opens at its targets."""
        reached = plan.digestion.decoys and len(accepted(level))
        return f"q_value <= {plan.fdr:g} and decoy == 0" if reached else "decoy == 0"

    evidence = annotated_spectra(levels.psms, database.peptides, spectra, calibration, plan)
    proteins, members = tables.protein_table(levels, database), Link("psms", "shift_id", "shift_id")
    found = {
        "psms": Table("Spectra", psms, opening(levels.psms), evidence),
        "shifts": Table(
            "Mass shifts", shifts, "psms > 0" * bool(len(good)), Zoom("shifts", "delta_mass", 2.5), members
        ),
        "peptides": Table("Peptides", peptides, opening(levels.peptides), link=Link("psms", "peptide", "peptide")),
        "proteins": Table("Proteins", proteins, opening(levels.groups), link=Link("psms", "group_id", "group_id")),
        "runs": Table("Runs", tables.run_table(levels, spectra, calibration), link=Link("psms", "run", "run")),
    }
    warnings = [*plan.warnings, *database.warnings, *spectra.warnings, *confidence_warnings(levels, plan)]
    warnings += _sample_warnings(good, plan)
    return Result(_metrics(levels, good, spectra), warnings, found, search_plots(psms, good, shifts))


def _metrics(levels: Levels, good: pd.DataFrame, spectra: Spectra) -> dict[str, Metric]:
    kind, passing = accepted(levels.psms).kind, levels.psms[levels.psms.passes & levels.psms.q_value.notna()]

    def percent(marked: pd.Series) -> Metric:
        return 100 * float(marked.mean()) if len(marked) else None

    errors = good.error_ppm[kind == NONE]
    return {
        "psms": len(good),
        "peptides": len(accepted(levels.peptides)),
        "protein_groups": len(accepted(levels.groups)),
        "identified_percent": 100 * len(good) / len(spectra),
        "shifted_percent": percent(~kind.isin([NONE, "isotope"])),
        "isotope_error_percent": percent(kind == "isotope"),
        "unknown_shift_percent": percent(kind == UNKNOWN),
        "unknown_shift_decoy_percent": percent(passing.decoy[passing.kind == UNKNOWN]),
        "contaminant_percent": percent(good.contaminant),
        "median_mass_error_ppm": float(np.median(errors)) if len(errors) else None,
        "spectra_searched": len(spectra),
        "spectra_skipped": spectra.skipped,
    }


def _sample_warnings(good: pd.DataFrame, plan: Plan) -> Iterator[str]:
    """Signs that the settings do not suit the sample."""
    for site, _ in plan.digestion.fixed:
        holding = good[good.peptide.str.contains(site, regex=False)]
        bare = int(holding.explanation.str.contains(f"unmodified {site}", regex=False).sum())
        if bare >= 10 and bare > 0.2 * len(holding):
            yield (
                f"{bare:,} of the {len(holding):,} accepted spectra with {site} lack its fixed modification. "
                "If the sample was not treated so, change fixed_modifications; none turns them off."
            )
