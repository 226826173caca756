"""The adducts to look at in follow-up runs, in the layouts that Thermo's method editors import."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.results.tsv import defuse

_Q_EXACTIVE = {
    "Mass [m/z]": "m/z",
    **dict.fromkeys(("Formula [M]", "Formula type", "Species")),
    "CS [z]": "z",
    "Polarity": "Polarity",
    "Start [min]": "t start (min)",
    "End [min]": "t stop (min)",
    **dict.fromkeys(("(N)CE", "(N)CE type", "MSX ID")),
    "Comment": "Compound",
}
"""Its headers, each with the Tribrid's that holds the same."""


def inclusion_lists(matrix: pd.DataFrame, margin_min: float) -> dict[str, Callable[[Path], object]]:
    """The adducts that the blanks do not explain and the review has left, in time order."""
    wanted = matrix[~matrix["in_blank"] & (matrix["samples"] + matrix["blanks"] > 0)]
    wanted = wanted.sort_values(["rt_min", "precursor_mz"])
    names = wanted["name"] if "name" in wanted else [""] * len(wanted)
    compounds = [
        name.split(";")[0] or f"adduct {number} (-{loss})"
        for name, number, loss in zip(names, wanted["adduct_id"], wanted["loss"], strict=True)
    ]
    tribrid = pd.DataFrame(
        {
            "Compound": pd.Series(compounds, wanted.index, object),
            "m/z": wanted["precursor_mz"].round(5),
            "z": 1,
            "Polarity": np.where(wanted["polarity"] < 0, "Negative", "Positive"),
            "t start (min)": (wanted["rt_min"] - margin_min).clip(lower=0).round(2),
            "t stop (min)": (wanted["rt_min"] + margin_min).round(2),
        }
    )
    q_exactive = pd.DataFrame({header: tribrid[own] if own else "" for header, own in _Q_EXACTIVE.items()})
    return {
        "inclusion_list.csv": partial(defuse(tribrid).to_csv, index=False),
        "inclusion_list_q_exactive.csv": partial(defuse(q_exactive).to_csv, index=False, lineterminator="\r\n"),
    }
