"""Accurate mass and time tag matching, from runs to a Result."""

from collections.abc import Sequence
from pathlib import Path

from mzwatch.analyses.amt import tables
from mzwatch.analyses.amt.features import Features, find_features, given_features
from mzwatch.analyses.amt.inputs import read_input
from mzwatch.analyses.amt.matching import match
from mzwatch.analyses.amt.outcome import Outcome, identities_of
from mzwatch.analyses.amt.pairs import find_pairs
from mzwatch.analyses.amt.plots import run_plots
from mzwatch.analyses.amt.points import Points, filter_points
from mzwatch.analyses.amt.pool import Pool, pool_of
from mzwatch.analyses.amt.rollup import roll_up
from mzwatch.analyses.amt.settings import AmtSettings
from mzwatch.analyses.amt.summary import add_ini_account, add_metrics
from mzwatch.analyses.amt.tags import Tags, load_tags
from mzwatch.analyses.amt.viper_export import exports
from mzwatch.analysis import Progress, part_of
from mzwatch.readers.names import run_name
from mzwatch.results.model import Result


def amt(inputs: Sequence[Path], settings: AmtSettings, progress: Progress) -> Result:
    progress(0, "reading the tags")
    tags = load_tags(settings.tags, settings) if settings.tags and not settings.features_only else None
    pool = pool_of(tags) if tags else None
    share = 0.85 / len(inputs)
    outcomes = [
        _one_run(path, tags, pool, settings, part_of(progress, 0.05 + at * share, 0.05 + (at + 1) * share))
        for at, path in enumerate(inputs)
    ]
    progress(0.9, "making the tables")
    return _result(outcomes, tags, settings)


def _one_run(path: Path, tags: Tags | None, pool: Pool | None, settings: AmtSettings, progress: Progress) -> Outcome:
    features = _features(path, settings, part_of(progress, 0, 0.6))
    matching = match(features, tags, pool, settings, part_of(progress, 0.6, 0.95)) if tags and pool else None
    identities = identities_of(matching, tags, settings.max_q_value)
    pairs, notes = (None, []) if settings.label == "none" else find_pairs(features, identities, settings)
    if matching and identities.empty:
        notes.append(f"no match reaches a q-value of {settings.max_q_value:g}.")
    warnings = [*features.warnings, *(matching.warnings if matching else []), *notes]
    return Outcome(run_name(path), features, matching, identities, pairs, warnings)


def _features(path: Path, settings: AmtSettings, progress: Progress) -> Features:
    source = read_input(path, settings, part_of(progress, 0, 0.7))
    if not isinstance(source, Points):
        return given_features(path, source)
    progress(0.7, "finding features")
    source = filter_points(source, settings)
    return find_features(source, settings)


def _result(outcomes: Sequence[Outcome], tags: Tags | None, settings: AmtSettings) -> Result:
    result = Result(warnings=[f"{one.run}: {warning}" for one in outcomes for warning in one.warnings])
    pairs = {} if settings.label == "none" else {"pairs": tables.pair_table(outcomes)}
    if tags:
        matches = tables.match_table(outcomes, tags, settings)
        accepted = matches.frame[matches.frame["q_value"] <= settings.max_q_value]
        summaries = roll_up(accepted, pairs["pairs"].frame if pairs else None, [one.run for one in outcomes])
        result.tables |= {"matches": matches, **summaries}
        result.warnings += tags.warnings
    result.tables |= {"features": tables.feature_table(outcomes), **pairs}
    for number, outcome in enumerate(outcomes, 1):
        result.plots |= run_plots(outcome, number if len(outcomes) > 1 else None)
        result.files |= exports(outcome, tags, settings)
    add_metrics(result, outcomes)
    if tags:
        result.metrics["database_tags"] = tags.frame["tag"].nunique()
    add_ini_account(result, settings)
    return result
