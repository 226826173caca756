"""Every candidate as mQuest would have handed it to mProphet."""

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.peaks.measures import AREA, HEIGHT
from mzwatch.analyses.srm.peaks.picking import Detail
from mzwatch.analyses.srm.quantities.areas import light_heavy_ratio

_RENAMED = {
    "transition_group_record": "transition_group_record",
    "decoy": "decoy",
    "run": "run_id",
    "protein": "protein",
    "transition_group_id": "transition_group_id",
    "sequence": "transition_group_pepseq",
    "charge": "transition_group_charge",
    "apex_min": "Tr_min",
    "signal_to_noise": "S_N",
    "fwhm_s": "target_peak_width",
}
_AS_THEY_ARE = (
    "abs_Tr_deviation",
    "total_xic",
    "max_apex_intensity",
    "total_xic_reference",
    "max_apex_intensity_reference",
    "weighted_xcorr_shape_score",
    "dot_product_assay",
    "delta_ratio_sum_assay",
    "light_heavy_dotproduct",
    "delta_ratio_sum_light_heavy",
)


def mquest_table(table: pd.DataFrame, scores: pd.DataFrame, details: list[Detail]) -> pd.DataFrame:
    named = table[list(_RENAMED)].rename(columns=_RENAMED).astype({"transition_group_charge": "Int64"})
    named = named.assign(file_name=table.run, Tr=60 * table.apex_min, Tr_predicted=60 * table.expected_min)
    return pd.concat([named, scores, table[list(_AS_THEY_ARE)], pd.DataFrame(map(_by_transition, details))], axis=1)


def _by_transition(detail: Detail) -> dict[str, float | str | None]:
    members = detail.members
    heights, areas = detail.measures[:, HEIGHT], detail.measures[:, AREA]
    paired = members.targets < len(areas)
    columns: dict[str, float | str | None] = {
        "light_heavy_ratio_totalxic": light_heavy_ratio(detail, areas) if paired else np.nan,
        "light_heavy_ratio_apexsum": light_heavy_ratio(detail, heights) if paired else np.nan,
    }
    for name, form in (("target", slice(members.targets)), ("ref", slice(members.targets, None))):
        codes = (
            one.label.replace("^", "_") if "^" in one.label else f"{one.label}_1" for one in members.transitions[form]
        )
        columns[f"transition_code_{name}"] = ",".join(codes) or None
        for kind, values in (("intensity", heights), ("area", areas)):
            columns[f"abs_{kind}_code_{name}"] = ",".join(f"{value:.1f}" for value in values[form].tolist()) or None
    return columns
