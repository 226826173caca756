"""Areas, heights and ratios of peak groups and of their transitions."""

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.peaks.measures import AREA, BACKGROUND, HEIGHT, MEASURES
from mzwatch.analyses.srm.peaks.picking import Detail
from mzwatch.arrays import Bools, Floats


def light_heavy_ratio(detail: Detail, values: Floats, left_out: Bools | None = None) -> float:
    """The ratio of sums over the fragments that both forms have; a fragment left out of one is left out of both.

    It is the form looked for over the reference, and the other way round where the reference is the light one.
    """
    members = detail.members
    usable = np.array([one.quantitative for one in members.transitions]) & (members.partner >= 0)
    if left_out is not None:
        usable &= ~left_out
    own = np.flatnonzero((usable & usable[members.partner])[: members.targets])
    sums = float(values[own].sum()), float(values[members.partner[own]].sum())
    above, below = sums[::-1] if members.transitions[-1].isotope == "light" else sums
    return above / below if below > 0 else np.nan


def group_quantities(detail: Detail, flagged: Bools) -> dict[str, float]:
    """Sums over the quantitative transitions. A sum of none is NaN."""
    members, area = detail.members, detail.measures[:, AREA]
    counted = np.array([one.quantitative for one in members.transitions])
    own = np.arange(len(area)) < members.targets

    def total(measure: int, chosen: Bools) -> float:
        return float(detail.measures[counted & chosen, measure].sum()) if (counted & chosen).any() else np.nan

    return {
        "area": total(AREA, own),
        "light_heavy_ratio": light_heavy_ratio(detail, area),
        "area_unflagged": total(AREA, own & ~flagged),
        "light_heavy_ratio_unflagged": light_heavy_ratio(detail, area, flagged),
        "area_with_background": total(AREA, own) + total(BACKGROUND, own),
        "height": total(HEIGHT, own),
        "reference_area": total(AREA, ~own),
        "reference_area_unflagged": total(AREA, ~own & ~flagged),
        "reference_height": total(HEIGHT, ~own),
        "light_heavy_height_ratio": light_heavy_ratio(detail, detail.measures[:, HEIGHT]),
        "transitions": members.targets,
        "flagged_transitions": int(flagged.sum()),
    }


def transition_table(groups: pd.DataFrame, details: list[Detail], flags: list[tuple[Bools, Bools]]) -> pd.DataFrame:
    """A row for each measured transition of each of `groups`, in their order; none for a borrowed reference."""
    listed = [one for detail in details for one in detail.members.transitions]
    owner = groups.iloc[np.repeat(np.arange(len(details)), [len(detail.measures) for detail in details])]
    measures = pd.DataFrame(np.vstack([detail.measures for detail in details]), columns=MEASURES)
    interference, bad_shape = (np.concatenate(kind) for kind in zip(*flags, strict=True))
    owner = owner.reset_index(drop=True)
    table = owner[["run", "transition_group_id"]].assign(
        transition_name=[one.name for one in listed],
        area=measures.area,
        flagged=interference | bad_shape,
        interference=interference,
        bad_shape=bad_shape,
        isotope=[one.isotope for one in listed],
        fragment=[one.label for one in listed],
        light_heavy_ratio=np.concatenate([_pair_ratios(detail) for detail in details]),
        area_with_background=measures.area + measures.background,
        height=measures.height,
        signal_to_noise=measures.signal_to_noise,
        shape_misfit=measures.shape_misfit,
        precursor_mz=[one.q1 for one in listed],
        product_mz=[one.q3 for one in listed],
        quantitative=[one.quantitative for one in listed],
        decoy=owner.decoy,
        confident=owner.confident,
        transition_group_record=owner.transition_group_record,
    )
    own = [at < detail.members.own for detail in details for at in range(len(detail.measures))]
    return table[own].reset_index(drop=True)


def _pair_ratios(detail: Detail) -> Floats:
    members, area = detail.members, detail.measures[:, AREA]
    other = np.where(members.partner >= 0, area[members.partner], np.nan)
    is_light = (np.arange(len(area)) < members.targets) != (members.transitions[-1].isotope == "light")
    below = np.where(is_light, other, area)
    return np.where(is_light, area, other) / np.where(below > 0, below, np.nan)
