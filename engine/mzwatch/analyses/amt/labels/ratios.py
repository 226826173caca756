"""Light to heavy ratios of pairs, scan by scan."""

import numpy as np
import pandas as pd

from mzwatch.analyses.amt.features.finding import Features
from mzwatch.analyses.amt.settings import AmtSettings
from mzwatch.arrays import Floats, Ints, gather
from mzwatch.stats.robust import MAD_TO_SD

_OUTLIER_SD = 3.5
_LEAST_SD = 0.02
_HEIGHTS = ("mono_abundance", "mono_plus2_abundance")


def corrected_18o(mass: Floats, mono: Floats, plus2: Floats, plus4: Floats) -> tuple[Floats, Floats]:
    """The heavy form's abundance and the labelling efficiency, from the peaks at +0, +2 and +4 Da.

    Natural isotopes are taken off first. Where the singly labelled form is too weak to measure, it is assumed to be
    15% of the doubly labelled one.
    """
    natural2, natural4 = 3e-7 * mass**1.9241, 2e-12 * mass**3.2684
    single = (plus2 - natural2 * mono).clip(0)
    double = plus4 - natural2 * single - natural4 * mono
    double = np.where(double > 0, double, np.nan)
    return np.where(single < 0.15 * double, 1.15 * double, single + double), 2 * double / (single + 2 * double)


def pair_ratios(features: Features, light: Ints, heavy: Ints, settings: AmtSettings) -> tuple[pd.DataFrame, list[str]]:
    """A row for each pair: ratio, ratio_sd, ratio_charges, ratio_points and labelling_efficiency.

    Members that share no scan get the ratio of their abundances, with 0 points; under the 18O correction they get none.
    """
    profiles, warnings = features.profiles, []
    correct = settings.label == "18O" and settings.correct_18o
    if correct and not all(name in profiles and profiles[name].any() for name in _HEIGHTS):
        correct = False
        warnings.append("the 18O ratios are not corrected, since the input has no monoisotopic and +2 abundances.")
    pair, at_light, at_heavy = _shared_scans(profiles, light, heavy)
    points = pd.DataFrame({"pair": pair, "charge": profiles["charge"].to_numpy()[at_light], "efficiency": np.nan})
    height = profiles["mono_abundance" if correct else "abundance"].to_numpy(float)
    points["light"], points["heavy"] = height[at_light], height[at_heavy]
    if correct:
        plus2, mass = profiles["mono_plus2_abundance"].to_numpy()[at_light], features["mono_mass"][light[pair]]
        points["heavy"], points["efficiency"] = corrected_18o(mass, height[at_light], plus2, height[at_heavy])
    ratios = _combined(points[(points["light"] > 0) & (points["heavy"] > 0)]).reindex(np.arange(len(light)))
    if not correct:
        whole = pd.Series(features["abundance"][light]) / pd.Series(features["abundance"][heavy]).where(lambda a: a > 0)
        ratios["ratio"] = ratios["ratio"].fillna(whole)
    counts = dict.fromkeys(("ratio_charges", "ratio_points"), 0)
    return ratios.fillna(counts).astype(dict.fromkeys(counts, np.int64)), warnings


def _shared_scans(profiles: pd.DataFrame, light: Ints, heavy: Ints) -> tuple[Ints, Ints, Ints]:
    """For each charge and scan in which both members were seen: the pair, and their two rows of `profiles`."""
    feature = profiles["feature"].to_numpy()
    place = profiles.groupby(["charge", "scan"]).ngroup().to_numpy()
    places = place.max(initial=0) + 1
    rows, offsets = gather(np.searchsorted(feature, np.arange(light.max(initial=0) + 2)), light)
    pair = np.repeat(np.arange(len(light)), np.diff(offsets))
    keys, wanted = feature * places + place, heavy[pair] * places + place[rows]
    partner = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    shared = keys[partner] == wanted
    return pair[shared], rows[shared], partner[shared]


def _combined(points: pd.DataFrame) -> pd.DataFrame:
    """Outlying scans are dropped. A charge's ratio is that of its sums, and charges are averaged by their abundance."""
    points = points.assign(ratio=points["light"] / points["heavy"])
    logs = np.log(points["ratio"])
    distance = (logs - logs.groupby(points["pair"]).transform("median")).abs()
    spread = MAD_TO_SD * distance.groupby(points["pair"]).transform("median")
    points = points[distance <= _OUTLIER_SD * spread.clip(lower=_LEAST_SD)]
    charges = points.groupby(["pair", "charge"])[["light", "heavy"]].sum()
    weight = charges["light"] + charges["heavy"]
    by_pair = points.groupby("pair")
    return pd.DataFrame(
        {
            "ratio": (weight * charges["light"] / charges["heavy"]).groupby("pair").sum()
            / weight.groupby("pair").sum(),
            "ratio_sd": by_pair["ratio"].std(),
            "ratio_charges": weight.groupby("pair").size(),
            "ratio_points": by_pair.size(),
            "labelling_efficiency": by_pair["efficiency"].median(),
        }
    )
