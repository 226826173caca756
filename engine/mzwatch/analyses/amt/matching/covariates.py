"""What a match's score knows beside its errors in mass and NET."""

import numpy as np

from mzwatch.analyses.amt.features.finding import Features
from mzwatch.analyses.amt.tags.database import Tags
from mzwatch.arrays import Floats
from mzwatch.quant.matching.candidates import Candidates, TargetDecoyDatabase, mass_window
from mzwatch.stats.mixtures import standardised


def covariates_of(pairs: Candidates, features: Features, tags: Tags, database: TargetDecoyDatabase) -> Floats:
    first, stop = mass_window(features["mono_mass"], database, 60)
    by_feature = [
        np.log(features["mono_mass"]),
        np.log1p(features["abundance"].clip(0)),
        np.log1p(features["points"].clip(0)),
        features["fit"],
        np.log1p(stop - first),
    ]
    probability = tags["probability"].clip(0.01, 0.99)
    by_tag = [
        np.log(tags["observations"].clip(1)),
        np.log(probability / (1 - probability)),
        tags["discriminant"],
        np.log(np.where(tags["net_sd"] > 0, tags["net_sd"], np.nan).clip(0.001)),
        tags["net"],
        (tags["net"] - np.median(tags["net"])) ** 2,
    ]
    values = [one[pairs.feature] for one in by_feature] + [one[database.row[pairs.entry]] for one in by_tag]
    return standardised(len(pairs.feature), values)
