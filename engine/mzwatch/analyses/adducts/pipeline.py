"""The adducts analysis as a whole: search each input, align them, and lay out the result."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import pandas as pd

from mzwatch.analyses.adducts.output.matrix import adduct_matrix, align, inclusion_list
from mzwatch.analyses.adducts.output.plots import candidate_map, error_model, row_evidence, score_histogram
from mzwatch.analyses.adducts.run_search import RunSearch, SearchPlan, search_input
from mzwatch.analyses.adducts.settings import AdductSettings
from mzwatch.analysis import Progress, part_of
from mzwatch.results.model import Link, Metric, Result, Table
from mzwatch.results.tsv import defuse

_PAIR = ("precursor_mz", "product_mz", "rt_min", "loss")
_MEASURES = (
    *("ppm_error", "correlation", "shift_fwhm", "ratio", "base_peak_percent", "precursor_height", "product_height"),
    *("precursor_area", "product_area", "product_rt_min", "fwhm_min", "points", "spectra", "isotopes", "duplicates"),
    *("loss_mass", "polarity"),
)
_CANDIDATE_COLUMNS = (
    *(*_PAIR, "q_value", "score", "name", "formula", "run", *_MEASURES, "product_name", "product_formula"),
    *("formula_ppm", "other_formulas", "label", "candidate_id", "analyte_id", "standard_id", "ratio_to_standard"),
    "adduct_id",
)
_REJECTED_COLUMNS = (*_PAIR, "reason", "score", "run", *_MEASURES)
_FEW = 20


def find_adducts(inputs: Sequence[Path], settings: AdductSettings, progress: Progress) -> Result:
    warnings: list[str] = []
    method = SearchPlan.read(settings, warnings)
    outcomes: list[RunSearch] = []
    for at, path in enumerate(inputs):
        first_id = 1 + sum(len(outcome.candidates) for outcome in outcomes)
        share = part_of(progress, at / len(inputs), (at + 1) / len(inputs))
        outcomes.append(search_input(path, method, first_id, share, warnings))
        warnings += _cautions(outcomes[-1], settings)

    candidates = _joined([outcome.candidates for outcome in outcomes], ["q_value", "score"])
    rejected = _joined([outcome.rejected for outcome in outcomes], ["score"])
    accepted = candidates["q_value"] <= settings.max_q_value
    candidates["adduct_id"] = align(candidates, accepted, method.detection)
    is_blank = {
        outcome.run: any(fnmatchcase(outcome.run.lower(), pattern.lower()) for pattern in settings.blanks)
        for outcome in outcomes
    }
    matrix = adduct_matrix(candidates, is_blank)
    inclusion = inclusion_list(matrix, settings.inclusion_margin_min)
    runs = pd.DataFrame([_run_summary(outcome, is_blank, settings) for outcome in outcomes])

    kinds = {outcome.kind for outcome in outcomes}
    tables = {
        "candidates": Table(
            "Candidates",
            _shown(candidates, _CANDIDATE_COLUMNS),
            f"q_value <= {settings.max_q_value:g}" if accepted.any() and len(candidates) >= _FEW else "",
            row_evidence(candidates, kinds),
        ),
        "matrix": Table("Adducts by run", matrix, link=Link("candidates", "adduct_id", "adduct_id")),
        "rejected": Table(
            "Rejected pairs", _shown(rejected, _REJECTED_COLUMNS), evidence=row_evidence(rejected, kinds)
        ),
        "runs": Table("Runs", runs, link=Link("candidates", "run", "run")),
    }
    plots = {
        "map": candidate_map(candidates, accepted, rejected),
        "mass_errors": error_model(outcomes),
        "scores": score_histogram(outcomes),
    }
    files = {name: write for outcome in outcomes for name, write in outcome.files.items()}
    files["inclusion_list.csv"] = partial(defuse(inclusion).to_csv, index=False)
    return Result(_metrics(matrix, runs), warnings, tables, plots, files)


def _joined(frames: Sequence[pd.DataFrame], best_first: list[str]) -> pd.DataFrame:
    rows = pd.concat(frames, ignore_index=True)
    return rows.sort_values(
        best_first, ascending=[name != "score" for name in best_first], ignore_index=True, kind="stable"
    )


def _shown(rows: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    kinds = {"points": "Int64", "spectra": "Int64", "run": str, "loss": str, "reason": str}
    frame = rows[[name for name in columns if name in rows]]
    return frame.astype({name: kind for name, kind in kinds.items() if name in frame})


def _cautions(outcome: RunSearch, settings: AdductSettings) -> list[str]:
    cautions, calibration, count = [], outcome.scored.calibration, len(outcome.candidates)
    if count and not outcome.scored.decoys_per_target:
        cautions.append("the table has too few pairs off in mass and in time to serve as decoys, so it has no q-values")
    elif 0 < count < _FEW and outcome.kind == "dda":
        cautions.append(f"{count} candidates are too few for sound q-values; judge each by its spectrum")
    if calibration.fitted and abs(calibration.centre_ppm) > settings.identity_tolerance_ppm / 2:
        cautions.append(
            f"products lie {calibration.centre_ppm:+.1f} ppm from where their precursors put them. Scores allow for "
            "that, but formulas and names do not; check the calibration"
        )
    return [f"{outcome.run}: {caution}." for caution in cautions]


def _run_summary(outcome: RunSearch, is_blank: Mapping[str, bool], settings: AdductSettings) -> dict[str, Metric]:
    calibration, pairs = outcome.scored.calibration, len(outcome.errors_ppm)
    unknown = float("nan")
    return {
        "run": outcome.run,
        "blank": is_blank[outcome.run],
        "acquisition": outcome.kind,
        "accepted": int((outcome.candidates["q_value"] <= settings.max_q_value).sum()),
        "candidates": len(outcome.candidates),
        "rejected": len(outcome.rejected),
        "pairs": pairs,
        "mass_offset_ppm": calibration.centre_ppm if calibration.fitted else unknown,
        "mass_spread_ppm": calibration.scale_ppm if calibration.fitted else unknown,
        "model_centre_ppm": outcome.model.centre if pairs else unknown,
        "model_scale_ppm": outcome.model.scale if pairs else unknown,
        "model_true_share": outcome.model.true_share if pairs else unknown,
        **outcome.facts,
    }


def _metrics(matrix: pd.DataFrame, runs: pd.DataFrame) -> dict[str, Metric]:
    """Counts are summed over the runs, and measures are their median."""
    metrics: dict[str, Metric] = {"adducts": len(matrix)}
    if runs["blank"].any() and not runs["blank"].all():
        metrics["adducts_not_in_blanks"] = int((~matrix["in_blank"]).sum())
    if "name" in matrix:
        metrics["named_adducts"] = int((matrix["name"] != "").sum())
    metrics["labelled_standards"] = int((matrix["label"] != "").sum())
    for name in runs.columns[3:]:
        measured = name.endswith(("_ppm", "_s", "_share")) or name == "windows"
        values = runs[name].dropna()
        metrics[name] = None if values.empty else float(values.median()) if measured else int(values.sum())
    return metrics | {"acquisition": ", ".join(runs["acquisition"].unique())}
