"""The metrics of a result, and its account of an .ini file."""

from collections.abc import Sequence

import pandas as pd

from mzwatch.analyses.amt.outcome import Outcome
from mzwatch.analyses.amt.settings import AmtSettings
from mzwatch.analyses.amt.viper_files import viper_files
from mzwatch.analyses.amt.viper_ini import read_viper_ini
from mzwatch.results.model import Metric, Result, Table

_UNSUPPORTED_SWITCHES = {
    *("excludeduplicates", "excludeisosecondguess", "excludeisolesslikelyguess", "excludecsbystddev"),
    *("restrictcsbyabundance", "restrictganetrange", "totalintensitypercentagefilterenabled", "usedrifttime"),
    *("autoremovenoisestreaks", "autoremovepolygonregions", "skipganetslopeandinterceptcomputation"),
    *("umcautorefineremoveabundancelow", "umcautorefineremoveabundancehigh", "n15incompleteincorporationmode"),
    *("autoexcludeoutoferrange", "autoexcludeambiguous", "autoanalysisremovepairmemberhitsafterdbsearch"),
}
"""Off in VIPER's own settings files. Whoever turned one on expects other numbers, and is told by name."""


def _run_metrics(outcome: Outcome) -> dict[str, Metric]:
    metrics: dict[str, Metric] = {"features": len(outcome.features.frame)}
    if matching := outcome.matching:
        anchors = matching.anchors
        metrics |= {
            "matched_features": len(outcome.identities),
            "mass_shift_ppm": float(anchors["raw_ppm_error"].median()),
            "mass_spread_ppm": 1.4826 * float(anchors["ppm_error"].abs().median()),
            "net_spread": 1.4826 * float(anchors["net_error"].abs().median()),
            "tolerance_ppm": matching.region.ppm,
            "tolerance_net": matching.region.net,
        }
    if outcome.pairs is not None:
        ratios = outcome.pairs["ratio"][~outcome.pairs["ambiguous"]]
        metrics |= {"pairs": len(ratios), "median_ratio": float(ratios.median()) if ratios.notna().any() else None}
    return metrics


def add_metrics(result: Result, outcomes: Sequence[Outcome]) -> None:
    """Over several runs counts are summed and the rest are medians; the table of runs has each run's own."""
    runs = pd.DataFrame([{"run": one.run, **_run_metrics(one)} for one in outcomes])
    if "tags" in result.tables:
        tags = result.tables["tags"].frame
        runs.insert(1, "unique_tags", runs["run"].map(tags["run"].value_counts()).fillna(0).astype(int))
        result.metrics["unique_tags"] = tags["tag_id"].nunique()
    if "proteins" in result.tables:
        result.metrics["proteins"] = result.tables["proteins"].frame["protein"].nunique()
    for name, values in runs.drop(columns="run").items():
        middle = float(values.dropna().median()) if values.notna().any() else None
        result.metrics.setdefault(name, int(values.sum()) if values.dtype.kind == "i" else middle)
    if len(outcomes) > 1:
        result.metrics["runs"] = len(outcomes)
        result.tables["runs"] = Table("Runs", runs)


def add_ini_account(result: Result, settings: AmtSettings) -> None:
    """Names only: a value may be a login."""
    if settings.ini is None:
        return
    found = read_viper_ini(viper_files(settings.ini).ini, has_tags="tags" in settings.model_fields_set)
    idle = {entry.line for entry in found.ini.unasked()}
    idle |= {entry.line for name, entry in found.sources.items() if name in settings.model_fields_set}
    entries = [entry for entry in found.ini if f"{entry.section}{entry.key}".isidentifier()]
    rows = [(entry.line, entry.section, entry.key, entry.line not in idle) for entry in entries]
    frame = pd.DataFrame(rows, columns=["line", "section", "key", "used"])
    result.tables["ini_keys"] = Table("Keys of the .ini", frame, "used == 0")
    if idle:
        result.warnings.append(f"{len(idle)} keys of {found.path.name} have no effect; ini_keys.tsv lists them.")
    for entry in entries:
        if entry.key.casefold() in _UNSUPPORTED_SWITCHES and entry.text.casefold() in ("true", "1", "-1"):
            result.warnings.append(f"{entry.name} is on in {found.path.name}, but has no effect here.")
