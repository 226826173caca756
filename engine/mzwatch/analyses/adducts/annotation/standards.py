"""Isotope-labelled standards, linked to the analytes that they elute with."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mzwatch.analyses.adducts.losses.definitions import Loss
from mzwatch.chem.masses import ISOTOPE_STEP, NITROGEN_15_STEP

_DEUTERIUM = 1.0062767458
_LABELS = (
    # A name, its mass, its carbons, and how much earlier than its analyte the standard may elute.
    *((f"13C{n}", n * ISOTOPE_STEP, n, 0.1) for n in (3, 4, 5, 6, 9, 10)),
    *((f"15N{n}", n * NITROGEN_15_STEP, 0, 0.1) for n in (2, 3, 4, 5)),
    *((f"d{n}", n * _DEUTERIUM, 0, 0.3) for n in (3, 4, 5, 6, 7, 8, 9, 11)),
    *(
        (f"13C{c},15N{n}", c * ISOTOPE_STEP + n * NITROGEN_15_STEP, c, 0.1)
        for c, n in ((1, 2), (2, 1), (9, 3), (10, 2), (10, 5))
    ),
)
_LATER_MIN = 0.1
_TOLERANCE_PPM = 5


def link_standards(rows: pd.DataFrame, losses: Sequence[Loss], max_q_value: float) -> pd.DataFrame:
    """`label` and `analyte_id` for a standard; `standard_id` and `ratio_to_standard` for its analyte.

    The two lose the same group, labelled or not, and the standard is accepted. Each analyte takes its nearest standard
    by mass. The ratio is of the products' areas, or of their heights where there are none. A label that leaves with
    the loss gives both the same product, and then the precursors are compared.
    """
    mz, rt, polarity, ids = (rows[name].to_numpy() for name in ("precursor_mz", "rt_min", "polarity", "candidate_id"))
    precursors, products = (
        rows[f"{ion}_area" if rows[f"{ion}_area"].notna().any() else f"{ion}_height"].to_numpy()
        for ion in ("precursor", "product")
    )
    product_mz = rows["product_mz"].to_numpy()
    loss = rows["loss_id"].to_numpy()
    carbons = np.array([one.carbon_13 for one in losses])[loss]
    unlabelled = np.array([one.mass for one in losses])[loss] - carbons * ISOTOPE_STEP
    accepted = ~(rows["q_value"].to_numpy() > max_q_value)
    order = np.argsort(mz)
    links = []
    for label, shift, label_carbons, earlier_min in _LABELS:
        bounds = [np.searchsorted(mz[order], (mz + shift) * (1 + side * _TOLERANCE_PPM * 1e-6)) for side in (-1, 1)]
        for light in np.flatnonzero((bounds[1] > bounds[0]) & (carbons == 0)):
            links += [
                (abs(mz[heavy] - mz[light] - shift), light, heavy, label)
                for heavy in order[bounds[0][light] : bounds[1][light]]
                if accepted[heavy]
                and -earlier_min <= rt[heavy] - rt[light] <= _LATER_MIN
                and polarity[heavy] == polarity[light]
                and abs(unlabelled[heavy] - unlabelled[light]) < 0.001
                and carbons[heavy] <= label_carbons
            ]
    labels, (analyte, standard, ratio) = np.full(len(rows), "", object), np.full((3, len(rows)), np.nan)
    heavies = {heavy for _, _, heavy, _ in links}
    for _, light, heavy, label in sorted(links, reverse=True):
        if light not in heavies:
            labels[heavy], analyte[heavy] = label, ids[light]
            amount = products if product_mz[heavy] - product_mz[light] > 0.5 else precursors
            standard[light], ratio[light] = ids[heavy], amount[light] / amount[heavy]
    columns = {"label": labels, "analyte_id": analyte, "standard_id": standard, "ratio_to_standard": ratio}
    return pd.DataFrame(columns, rows.index).astype({"label": str, "analyte_id": "Int64", "standard_id": "Int64"})
