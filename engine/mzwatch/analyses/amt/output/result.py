"""The analysed runs as a Result, with the answer first."""

from collections.abc import Sequence

from mzwatch.analyses.amt.analysed_run import AnalysedRun
from mzwatch.analyses.amt.output import tables
from mzwatch.analyses.amt.output.description import LABELS, methods
from mzwatch.analyses.amt.output.metrics import add_metrics
from mzwatch.analyses.amt.output.plots import run_plots
from mzwatch.analyses.amt.output.rollup import roll_up
from mzwatch.analyses.amt.settings import AmtSettings
from mzwatch.analyses.amt.settings_in_force import resolved_settings, warn_of_idle_settings
from mzwatch.analyses.amt.tags.database import Tags
from mzwatch.analyses.amt.viper.export import exports
from mzwatch.analyses.amt.viper.unused_keys import add_ini_keys
from mzwatch.quant.proteins import protein_plot
from mzwatch.results.model import Label, Result


def build_result(runs: Sequence[AnalysedRun], tags: Tags | None, settings: AmtSettings) -> Result:
    result = Result(
        warnings=[f"{one.name}: {warning}" for one in runs for warning in one.warnings], labels=dict(LABELS)
    )
    pairs = {} if settings.label == "none" else {"pairs": tables.pair_table(runs)}
    if tags:
        matches = tables.match_table(runs, tags, settings)
        result.tables |= roll_up(
            matches.frame, pairs["pairs"].frame if pairs else None, [one.name for one in runs], settings
        )
        result.tables["matches"] = matches
        result.warnings += tags.warnings
    result.tables |= {**pairs, "features": tables.feature_table(runs)}
    if len(runs) > 1 and (proteins := result.tables.get("protein_quantities")):
        result.plots["protein_abundance"] = protein_plot(proteins.frame[proteins.frame["unit"] == "abundance"])
    for number, run in enumerate(runs, 1):
        result.plots |= run_plots(run, number if len(runs) > 1 else None)
        result.files |= exports(run, tags, settings)
    for run in runs if "matrix" in result.tables else []:
        result.labels[f"matrix.abundance_{run.name}"] = Label(run.name, "", "The tag's abundance in this run.")
        result.labels[f"matrix.ratio_{run.name}"] = Label(f"{run.name} ratio", "", "Light over heavy.")
    add_metrics(result, runs)
    if tags:
        result.metrics["database_tags"] = tags.frame["tag"].nunique()
    add_ini_keys(result, settings)
    kinds = {run.input_kind for run in runs}
    warn_of_idle_settings(settings, kinds)
    result.resolved, result.methods = resolved_settings(settings, runs, tags), methods(result, tags, settings, kinds)
    return result
