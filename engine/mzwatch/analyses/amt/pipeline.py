"""Accurate mass and time tag matching, from runs to a Result."""

from collections.abc import Sequence
from pathlib import Path

from mzwatch.analyses.amt.analysed_run import AnalysedRun, identities_of
from mzwatch.analyses.amt.features.finding import Features, find_features, given_features
from mzwatch.analyses.amt.inputs.points import Points, filter_points
from mzwatch.analyses.amt.inputs.reading import read_input
from mzwatch.analyses.amt.labels.pairs import find_pairs
from mzwatch.analyses.amt.matching.matches import match
from mzwatch.analyses.amt.output import tables
from mzwatch.analyses.amt.output.metrics import add_metrics
from mzwatch.analyses.amt.output.plots import run_plots
from mzwatch.analyses.amt.output.rollup import roll_up
from mzwatch.analyses.amt.settings import AmtSettings
from mzwatch.analyses.amt.tags.database import Tags, load_tags
from mzwatch.analyses.amt.viper.export import exports
from mzwatch.analyses.amt.viper.unused_keys import add_ini_keys
from mzwatch.analysis import Progress, part_of
from mzwatch.quant.matching.candidates import TargetDecoyDatabase, with_decoys
from mzwatch.readers.names import run_name
from mzwatch.results.model import Result


def amt(inputs: Sequence[Path], settings: AmtSettings, progress: Progress) -> Result:
    progress(0, "reading the tags")
    tags = load_tags(settings.tags, settings) if settings.tags and not settings.features_only else None
    database = with_decoys(tags["mono_mass"], tags["net"]) if tags else None
    share = 0.85 / len(inputs)
    runs = [
        _one_run(path, tags, database, settings, part_of(progress, 0.05 + at * share, 0.05 + (at + 1) * share))
        for at, path in enumerate(inputs)
    ]
    progress(0.9, "making the tables")
    return _result(runs, tags, settings)


def _one_run(
    path: Path, tags: Tags | None, database: TargetDecoyDatabase | None, settings: AmtSettings, progress: Progress
) -> AnalysedRun:
    features = _features(path, settings, part_of(progress, 0, 0.6))
    matching = match(features, tags, database, settings, part_of(progress, 0.6, 0.95)) if tags and database else None
    identities = identities_of(matching, tags, settings.max_q_value)
    pairs, notes = (None, []) if settings.label == "none" else find_pairs(features, identities, settings)
    if matching and identities.empty:
        notes.append(f"no match reaches a q-value of {settings.max_q_value:g}.")
    warnings = [*features.warnings, *(matching.warnings if matching else []), *notes]
    return AnalysedRun(run_name(path), features, matching, identities, pairs, warnings)


def _features(path: Path, settings: AmtSettings, progress: Progress) -> Features:
    source = read_input(path, settings, part_of(progress, 0, 0.7))
    if not isinstance(source, Points):
        return given_features(path, source)
    progress(0.7, "finding features")
    source = filter_points(source, settings)
    return find_features(source, settings)


def _result(runs: Sequence[AnalysedRun], tags: Tags | None, settings: AmtSettings) -> Result:
    result = Result(warnings=[f"{one.name}: {warning}" for one in runs for warning in one.warnings])
    pairs = {} if settings.label == "none" else {"pairs": tables.pair_table(runs)}
    if tags:
        matches = tables.match_table(runs, tags, settings)
        accepted = matches.frame[matches.frame["q_value"] <= settings.max_q_value]
        summaries = roll_up(accepted, pairs["pairs"].frame if pairs else None, [one.name for one in runs])
        result.tables |= {"matches": matches, **summaries}
        result.warnings += tags.warnings
    result.tables |= {"features": tables.feature_table(runs), **pairs}
    for number, run in enumerate(runs, 1):
        result.plots |= run_plots(run, number if len(runs) > 1 else None)
        result.files |= exports(run, tags, settings)
    add_metrics(result, runs)
    if tags:
        result.metrics["database_tags"] = tags.frame["tag"].nunique()
    add_ini_keys(result, settings)
    return result
