"""The tables, metrics and warnings of an adducts result."""

from collections.abc import Collection, Mapping, Sequence

import pandas as pd

from mzwatch.analyses.adducts.output.inclusion import inclusion_lists
from mzwatch.analyses.adducts.output.matrix import adduct_matrix
from mzwatch.analyses.adducts.output.plots import candidate_map, error_model, row_evidence, score_histogram
from mzwatch.analyses.adducts.output.wording import LABELS, methods
from mzwatch.analyses.adducts.plan import SearchPlan
from mzwatch.analyses.adducts.run_search import RunSearch
from mzwatch.analyses.adducts.scoring.roles import RunRoles
from mzwatch.analyses.adducts.settings import AdductSettings
from mzwatch.quant.quantities import quantities_table
from mzwatch.quant.reviewed import reviewed
from mzwatch.results.model import Link, Metric, Result, Table
from mzwatch.review.table import read_decisions

_PAIR = ("precursor_mz", "product_mz", "rt_min", "loss")
_MEASURES = (
    *("ppm_error", "correlation", "shift_fwhm", "ratio", "base_peak_percent", "precursor_height", "product_height"),
    *("precursor_area", "product_area", "product_rt_min", "fwhm_min", "points", "spectra", "isotopes", "duplicates"),
    *("loss_mass", "polarity"),
)
_CANDIDATE_COLUMNS = (
    *(*_PAIR, "q_value", "score", "name", "formula", "run", *_MEASURES, "product_name", "product_formula"),
    *("formula_ppm", "other_formulas", "label", "candidate_id", "analyte_id", "standard_id", "ratio_to_standard"),
    *("adduct_id", "analyte", "formula_probability", "combined_score", "in_control", "fold_over_control"),
    *("replicates", "faims_cv", "collision_energy"),
)
_REJECTED_COLUMNS = (*_PAIR, "reason", "score", "run", *_MEASURES, "faims_cv")
_KEY = ("run", "loss", "precursor_mz", "product_mz", "rt_min")
_FEW, _RUNS_IN_VIEW = 20, 4


def adduct_result(
    candidates: pd.DataFrame, decoys: pd.DataFrame, searches: Mapping[str, RunSearch], roles: RunRoles, plan: SearchPlan
) -> tuple[Result, dict[str, str]]:
    """The result, and the name of each analyte that has one."""
    settings, kinds = plan.settings, {search.kind for search in searches.values()}
    rejected = pd.concat([search.rejected for search in searches.values()], ignore_index=True)
    rejected = rejected.sort_values("score", ascending=False, kind="stable", ignore_index=True)
    members = candidates.loc[candidates["analyte"] != "", ["analyte", "run", "product_height"]]
    members = reviewed(members, read_decisions(settings.decisions, members["analyte"].unique()))
    quantities = quantities_table(members.rename(columns={"product_height": "value"}).assign(unit="height"))
    matrix = adduct_matrix(candidates, quantities.frame, list(searches), roles)
    runs = _run_table(candidates, searches, roles, settings)
    accepted = candidates["q_value"] <= settings.max_q_value
    opens_with = f"q_value <= {settings.max_q_value:g}" if accepted.any() and len(candidates) >= _FEW else ""
    heights = [f"height_{run}" for run in searches] if len(searches) <= _RUNS_IN_VIEW else []
    tables = {
        "candidates": _pair_table("Candidates", candidates, _CANDIDATE_COLUMNS, kinds, opens_with),
        "matrix": Table(
            "Adducts by run",
            matrix,
            link=Link("candidates", "adduct_id", "adduct_id"),
            key=("analyte",),
            names=("analyte",),
            main=(*(["name"] if "name" in matrix else []), *heights, "q_value", "formula", "in_control"),
            order_by="q_value",
            analyte="analyte",
            mz="precursor_mz",
        ),
    }
    if len(searches) > 1 and len(matrix):
        tables = {"matrix": tables["matrix"]} | tables
    shared = candidates[candidates["in_control"] & ~candidates["run"].isin(roles.references)]
    if roles.references and len(roles.references) < len(searches):
        tables["in_controls"] = _pair_table("Also in controls or blanks", shared, _CANDIDATE_COLUMNS, kinds)
    tables["quantities"] = quantities
    tables["rejected"] = _pair_table("Rejected pairs", rejected, _REJECTED_COLUMNS, kinds)
    tables["runs"] = Table(
        "Runs",
        runs,
        link=Link("candidates", "run", "run"),
        key=("run",),
        names=("run",),
        main=("accepted",),
        diagnostic=True,
    )
    plots = {
        "map": candidate_map(candidates, accepted, rejected),
        "mass_errors": error_model(searches.values()),
        "scores": score_histogram(candidates, decoys),
    }
    files = {name: write for search in searches.values() for name, write in search.files.items()}
    files |= inclusion_lists(matrix, settings.inclusion_margin_min)
    warnings = [f"{run}: {text}." for run, search in searches.items() for text in _cautions(search, settings)]
    result = Result(_metrics(matrix, runs, roles), warnings, tables, plots, files, labels=dict(LABELS))
    result.resolved, result.methods = plan.resolved(runs), methods(plan, kinds, roles)
    named = matrix[matrix["name"] != ""] if "name" in matrix else matrix[:0].assign(name="")
    return result, dict(zip(named["analyte"], named["name"], strict=True))


def _pair_table(
    title: str, rows: pd.DataFrame, columns: Sequence[str], kinds: Collection[str], accepted: str = ""
) -> Table:
    types = {"points": "Int64", "spectra": "Int64", "replicates": "Int64", "run": str, "loss": str, "reason": str}
    unknown = [name for name in ("faims_cv", "collision_energy") if name in rows and rows[name].isna().all()]
    frame = rows[[name for name in columns if name in rows and name not in unknown]].reset_index(drop=True)
    frame = frame.astype({name: kind for name, kind in types.items() if name in frame})
    is_rejected = "reason" in columns
    main = ("reason", "product_height") if is_rejected else ("product_height", "name", "q_value", "formula")
    return Table(
        title,
        frame,
        accepted,
        row_evidence(rows, set(kinds)),
        key=_KEY,
        names=("precursor_mz", "run"),
        main=tuple(name for name in (*main, "loss", "rt_min") if name in frame),
        order_by="-score" if is_rejected else "q_value",
        analyte="" if is_rejected else "analyte",
        mz="precursor_mz",
        diagnostic=is_rejected,
    )


def _cautions(search: RunSearch, settings: AdductSettings) -> list[str]:
    cautions, calibration, count = [], search.scored.calibration, len(search.candidates)
    if count and not search.scored.decoys_per_target:
        cautions.append("the table has too few pairs off in mass and in time to serve as decoys, so it has no q-values")
    elif 0 < count < _FEW and search.kind == "dda":
        cautions.append(f"{count} candidates are too few for sound q-values; judge each by its spectrum")
    if calibration.fitted and abs(calibration.centre_ppm) > settings.identity_tolerance_ppm / 2:
        cautions.append(
            f"products lie {calibration.centre_ppm:+.1f} ppm from where their precursors put them. Scores allow for "
            "that, but names do not; check the calibration"
        )
    return cautions


def _run_table(
    candidates: pd.DataFrame, searches: Mapping[str, RunSearch], roles: RunRoles, settings: AdductSettings
) -> pd.DataFrame:
    accepted, rows = candidates.loc[candidates["q_value"] <= settings.max_q_value, "run"].value_counts(), []
    for run, search in searches.items():
        calibration, pairs, unknown = search.scored.calibration, len(search.errors_ppm), float("nan")
        rows.append(
            {
                "run": run,
                "blank": run in roles.blanks,
                "acquisition": search.kind,
                "accepted": int(accepted.get(run, 0)),
                "candidates": len(search.candidates),
                "rejected": len(search.rejected),
                "pairs": pairs,
                "mass_offset_ppm": calibration.centre_ppm if calibration.fitted else unknown,
                "mass_spread_ppm": calibration.scale_ppm if calibration.fitted else unknown,
                "model_centre_ppm": search.model.centre if pairs else unknown,
                "model_scale_ppm": search.model.scale if pairs else unknown,
                "model_true_share": search.model.true_share if pairs else unknown,
                **search.facts,
            }
        )
    return pd.DataFrame(rows).assign(control=[run in roles.controls for run in searches])


def _metrics(matrix: pd.DataFrame, runs: pd.DataFrame, roles: RunRoles) -> dict[str, Metric]:
    """Counts are summed over the runs, and measures are their median."""
    metrics: dict[str, Metric] = {"adducts": len(matrix)}
    if roles.controls and len(roles.references) < len(runs):
        metrics["adducts_not_in_controls"] = int((~matrix["in_control"]).sum())
    if runs["blank"].any() and not runs["blank"].all():
        metrics["adducts_not_in_blanks"] = int((~matrix["in_blank"]).sum())
    if "name" in matrix:
        metrics["named_adducts"] = int((matrix["name"] != "").sum())
    metrics["labelled_standards"] = int((matrix["label"] != "").sum())
    for name in runs.columns[3:].drop(["control", "smoothing_scans"], errors="ignore"):
        measured = name.endswith(("_ppm", "_s", "_share")) or name == "windows"
        values = runs[name].dropna()
        metrics[name] = None if values.empty else float(values.median()) if measured else int(values.sum())
    return metrics | {"acquisition": ", ".join(runs["acquisition"].unique())}
