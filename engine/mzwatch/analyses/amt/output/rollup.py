"""From accepted matches to tags, proteins, and a matrix of tags by runs."""

from collections.abc import Sequence

import pandas as pd

from mzwatch.results.model import Link, Table

_TO_MATCHES = Link("matches", "tag_id", "tag_id")


def roll_up(accepted: pd.DataFrame, pairs: pd.DataFrame | None, runs: Sequence[str]) -> dict[str, Table]:
    """`accepted` holds rows of the match table, best first."""
    tags = _tags(accepted, pairs)
    tables = {"tags": Table("Tags", tags, link=_TO_MATCHES)}
    members = tags.assign(protein=tags["proteins"].str.split(";"), shared=tags["proteins"].str.contains(";"))
    members = members.explode("protein").assign(protein=lambda frame: frame["protein"].astype(str).str.strip())
    members = members[members["protein"] != ""].reset_index(drop=True)
    if len(members):
        tables["proteins"] = Table("Proteins", _proteins(members), link=Link("protein_tags", "protein", "protein"))
        columns = [
            "run",
            "protein",
            "tag_id",
            "peptide",
            "shared",
            "abundance",
            "q_value",
            *tags.columns.intersection(["ratio"]),
        ]
        tables["protein_tags"] = Table("Proteins' tags", members[columns], link=_TO_MATCHES)
    if len(runs) > 1:
        tables["matrix"] = Table("Tags by run", _matrix(tags, runs), link=_TO_MATCHES)
    return tables


def _tags(accepted: pd.DataFrame, pairs: pd.DataFrame | None) -> pd.DataFrame:
    key = ["run", "tag_id"]
    # A q-value speaks for the tag. A further feature adds to its abundance only if it is more likely right than not.
    accepted = accepted[~accepted.duplicated(key) | (accepted["score"] > 0)]
    accepted = accepted.assign(ambiguous=accepted.duplicated(["run", "feature_id"], keep=False))
    groups = accepted.drop_duplicates([*key, "feature_id"]).groupby(key, sort=False)
    tags = groups[["peptide", "q_value", "ppm_error", "net_error", "rt_min", "ambiguous", "proteins"]].first()
    tags.insert(2, "abundance", groups["abundance"].sum(min_count=1))
    tags.insert(3, "features", groups.size())
    if pairs is not None:
        tags.insert(4, "ratio", pairs[~pairs["ambiguous"]].groupby(key)["ratio"].median().reindex(tags.index))
    return tags.reset_index()


def _proteins(members: pd.DataFrame) -> pd.DataFrame:
    """A shared tag counts for each of its proteins, but not in unique_tags, unique_abundance and ratio."""
    key = ["run", "protein"]
    every, unique = members.groupby(key), members[~members["shared"]].groupby(key)
    proteins = pd.DataFrame({"tags": every.size()})
    proteins["unique_tags"] = unique.size().reindex(proteins.index, fill_value=0)
    proteins["abundance"] = every["abundance"].sum(min_count=1)
    proteins["unique_abundance"] = unique["abundance"].sum(min_count=1)
    if "ratio" in members:
        proteins["ratio"] = unique["ratio"].median()
    proteins["best_tag_q_value"] = every["q_value"].min()
    return proteins.sort_values(["unique_tags", "tags"], ascending=False).reset_index()


def _matrix(tags: pd.DataFrame, runs: Sequence[str]) -> pd.DataFrame:
    groups = tags.groupby("tag_id", sort=False)
    parts = [groups[["peptide", "proteins"]].first().assign(runs=groups.size())]
    for value in tags.columns.intersection(["abundance", "ratio"]):
        wide = tags.pivot(index="tag_id", columns="run", values=value)
        parts.append(wide.reindex(index=parts[0].index, columns=runs).add_prefix(f"{value}_"))
    return pd.concat(parts, axis=1).rename_axis(index="tag_id", columns=None).reset_index()
