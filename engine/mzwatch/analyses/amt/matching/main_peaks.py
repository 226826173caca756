"""The main peak of a tag that was matched to a weak feature beside it.

A strong peptide tails for minutes, and its tail falls into weak features. Its spectra are often taken there, so its
tag's NET is late, and a piece of the tail fits better than the peak does. Such a tag would be far too low.
"""

import numpy as np
import pandas as pd

from mzwatch.analyses.amt.features.finding import Features
from mzwatch.arrays import Bools, Floats, Ints, expand
from mzwatch.chem.tolerance import Tolerance
from mzwatch.quant.matching.candidates import SHIFTS_DA
from mzwatch.stats.qvalues import q_values

_LEAST_RATIO = 5
_FURTHEST_NET = 0.2
_NET_PER_DECADE = 0.15
"""A feature that is so much further away must be ten times as strong to be as likely."""
_HIGHEST_Q = 0.2


def main_peaks(
    accepted: pd.DataFrame, features: Features, mass: Floats, start_net: Floats, end_net: Floats, tolerance_ppm: float
) -> pd.DataFrame:
    """The best matches of those tags that have a main peak, with that as their `feature`.

    `accepted` has the accepted matches, best first, with their `tag`. A main peak has the mass and a charge of the
    matched feature, elutes near it, is several times as strong as all that counts for the tag, and counts for no tag.
    The same search at the decoys' mass shifts tells how often that happens by chance, which sets how strong and how
    near it must be: any such feature will do in a digest of one protein, and few in that of a proteome.
    """
    abundance, counted = features["abundance"], counting(accepted, ["tag"])
    best = counted.drop_duplicates("tag")
    total = pd.Series(abundance[counted["feature"]]).groupby(counted["tag"].to_numpy()).sum()[best["tag"]].to_numpy()
    free = np.setdiff1d(np.flatnonzero(abundance > 0), counted["feature"])
    free, weak = free[np.argsort(mass[free], kind="stable")], best["feature"].to_numpy()
    shifts = np.r_[0, SHIFTS_DA]
    low, high = Tolerance(tolerance_ppm).bounds((mass[weak, None] + shifts).ravel())
    sought, place = expand(np.searchsorted(mass[free], low), np.searchsorted(mass[free], high))
    match, strong = sought // len(shifts), free[place]
    gap = np.maximum(start_net[strong] - end_net[weak[match]], start_net[weak[match]] - end_net[strong]).clip(0)
    ratio = abundance[strong] / np.where(total > 0, total, np.nan)[match]
    found = pd.DataFrame(
        {"sought": sought, "match": match, "strong": strong, "score": np.log10(ratio) - gap / _NET_PER_DECADE}
    )
    found = found[(ratio >= _LEAST_RATIO) & (gap <= _FURTHEST_NET) & _share_a_charge(features, weak[match], strong)]
    found = found.sort_values("score", ascending=False, kind="stable").drop_duplicates("sought")
    decoy = (found["sought"] % len(shifts) > 0).to_numpy()
    q = q_values(found["score"].to_numpy(), decoy, decoys_per_target=len(SHIFTS_DA))
    found = found[~decoy & (q <= _HIGHEST_Q)]
    return best.iloc[found["match"]].assign(feature=found["strong"].to_numpy())


def counting(accepted: pd.DataFrame, tag: list[str]) -> pd.DataFrame:
    """The matches whose features add to their tag's abundance, of `accepted` ones in order, the best first.

    A q-value speaks for the tag. A further feature counts only if it is more likely right than not.
    """
    return accepted[~accepted.duplicated(tag) | (accepted["score"] > 0) | accepted["main_peak"]]


def _share_a_charge(features: Features, one: Ints, other: Ints) -> Bools:
    """Where a feature table gives no range of charges, they may."""
    low, high = features["charge_min"], features["charge_max"]
    return np.asarray(~((low[one] > high[other]) | (low[other] > high[one])))
