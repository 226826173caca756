"""Which peptides speak for a protein group."""

import pandas as pd


def protein_members(spectra: pd.DataFrame, groups: pd.DataFrame) -> pd.DataFrame:
    """For each analyte that counts towards one of the accepted `groups`: protein, group_id and whether it is unique.

    A peptide that another accepted group also has would carry that one's changes over, so it counts only for a group
    that has no peptide of its own.
    """
    names = groups.set_index("group_id")["proteins"]
    holder = {protein: group for group, proteins in names.items() for protein in proteins.split(";")}
    members = spectra.drop_duplicates("analyte").set_index("analyte")
    members = members[members["group_id"].isin(names.index)]
    unique = pd.Series(
        [
            ";" not in proteins or all(holder.get(protein, group) == group for protein in proteins.split(";"))
            for proteins, group in zip(members["proteins"].tolist(), members["group_id"].tolist(), strict=True)
        ],
        members.index,
        bool,
    )
    members = members[["peptide", "group_id"]].assign(protein=members["group_id"].map(names), unique=unique)
    return members[unique | ~unique.groupby(members["group_id"]).transform("any")]


def describe_proteins(values: pd.DataFrame, parts: pd.DataFrame, groups: pd.DataFrame) -> pd.DataFrame:
    """`values` has protein, run and value. `parts` has the rows that they were made from, joined to their members."""
    key = ["protein", "run"]
    values, parts = values.astype({"protein": str}), parts.astype({"protein": str})
    counts = parts.drop_duplicates([*key, "peptide"]).groupby(key)["unique"].agg(peptides="size", unique_peptides="sum")
    about = groups.set_index("proteins")[groups.columns.intersection(["group_id", "contaminant", "description"])]
    described = values.join(counts, on=key).join(about[~about.index.duplicated()], on="protein")
    strongest = described.groupby("protein")["value"].transform("sum").sort_values(ascending=False, kind="stable")
    return described.loc[strongest.index].rename(columns={"protein": "analyte"})
