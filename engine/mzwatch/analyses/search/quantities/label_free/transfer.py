"""Match between runs: the peaks of ions that only other runs identified, under a decoy FDR.

The identified ions of all aligned runs are a database of accurate mass and time tags. Those that a run lacks are sought
in it around their aligned time, and so are their mass-shifted decoys, which pass every step in the same way.
"""

import numpy as np
import pandas as pd

from mzwatch.analyses.search.quantities.label_free.identified import ION, PEAK, peaks_between, with_survey
from mzwatch.analyses.search.quantities.signals import RunSignals
from mzwatch.arrays import Floats
from mzwatch.chromatography.curves import Curve
from mzwatch.chromatography.envelopes import Extraction
from mzwatch.quant.matching.candidates import Candidates, with_decoys
from mzwatch.quant.matching.confidence import score_candidates, tag_q_values
from mzwatch.stats.mixtures import standardised

_LEAST_COSINE, _FEWEST_ENVELOPES = 0.9, 2
_LEAST_SHARE = 0.1
"""A peak with less of the area of the ion's greatest one nearby may be a piece of its tail, however well it fits."""
_MOST_PRECEDING = 0.7
"""With more signal one isotope below the monoisotopic one, the peak is of an ion that is 1 Da lighter."""


def transferred_peaks(
    tags: pd.DataFrame,
    own: pd.DataFrame,
    signals: RunSignals,
    extraction: Extraction,
    to_net: Curve,
    tolerance_net: float,
) -> pd.DataFrame:
    """The best peak of each of `tags` that has one, with its `transfer_q_value`.

    `tags` has ION, mass, net, and the number of `runs` that identified it. `own` has the run's identified peaks, which
    no other ion can take.
    """
    tags = tags.sort_values("mass", kind="stable", ignore_index=True)
    database = with_decoys(tags["mass"].to_numpy(), tags["net"].to_numpy())
    entries = tags.iloc[database.row].assign(mass=database.mass, entry=np.arange(len(database.row)))
    to_time = Curve(to_net.y, to_net.x)
    entries["earliest"], entries["latest"] = (to_time(database.net + side * tolerance_net) for side in (-1, 1))
    peaks = peaks_between(with_survey(entries, signals), "earliest", "latest", signals, extraction)
    peaks["net_error"] = to_net(peaks["rt_min"].to_numpy()) - peaks["net"]
    peaks = peaks[_plausible(peaks, own)]
    greatest = peaks.groupby("entry")["area"].transform("max")
    peaks = peaks[(peaks["area"] >= _LEAST_SHARE * greatest) & (peaks["net_error"].abs() <= tolerance_net)]
    peaks = peaks.reset_index(drop=True)
    real = database.copy[peaks["entry"]] == 0
    if not real.any():
        return peaks[real].assign(transfer_q_value=np.nan)
    errors = peaks[["error_ppm", "net_error"]].to_numpy()
    pairs = Candidates(peaks.groupby(PEAK).ngroup().to_numpy(), peaks["entry"].to_numpy(), errors)
    tolerances = np.array([extraction.tolerance_ppm, tolerance_net])
    score = score_candidates(pairs, _covariates(peaks), database, tolerances)
    q = tag_q_values(score, np.ones(len(score), bool), pairs, np.arange(len(tags)), database)
    best = peaks.assign(score=score, transfer_q_value=q)[real].sort_values("score", ascending=False, kind="stable")
    return best.drop_duplicates(ION).drop_duplicates(PEAK, ignore_index=True)


def _plausible(peaks: pd.DataFrame, own: pd.DataFrame) -> pd.Series:
    taken = pd.MultiIndex.from_frame(peaks[PEAK]).isin(pd.MultiIndex.from_frame(own[PEAK]))
    shaped = (peaks["isotope_cosine"] >= _LEAST_COSINE) & (peaks["preceding"] <= _MOST_PRECEDING)
    return shaped & (peaks["envelopes"] >= _FEWEST_ENVELOPES) & ~taken


def _covariates(peaks: pd.DataFrame) -> Floats:
    """Nothing here compares the area with that in other runs, which would favour peptides that do not change."""
    values = [
        np.log(peaks["area"]),
        np.log(peaks["area"] / peaks.groupby("entry")["area"].transform("sum")),
        np.log(peaks["envelopes"]),
        np.log(1.001 - peaks["isotope_cosine"]),
        peaks["preceding"],
        np.log(peaks["mass"]),
        np.log(peaks["runs"]),
    ]
    return standardised(len(peaks), [value.to_numpy(float) for value in values])
