"""Tables of peak group scores in mProphet's input format, with known true and absent targets."""

from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.results.tsv import write_tsv
from mzwatch.simulate.demo import DemoInstrument

_EFFECTS = {
    "main_var_xcorr_shape_score": 2.4,
    "var_intensity_correlation_with_assay": 2.0,
    "var_log10_total_xic": 1.6,
    "var_xcorr_coelution_score": -1.5,
    "var_abs_Tr_deviation": -1.2,
    "var_peak_width": 0.0,
}
"""How far a true peak group's scores lie from a false one's, in standard deviations."""


def score_table(
    targets: int, decoys: int, *, absent: float = 0.3, tail: float = 0, seed: int = 1, run: str = "run"
) -> pd.DataFrame:
    """Four candidates for each record, with correlated, skewed scores. `present` marks the records with a true one.

    With a `tail`, a false candidate now and then has all the looks of a true one, as an interference may: 0.5% of
    the absent records do at 0.035, and 5% at 0.12.
    """
    random = np.random.default_rng(seed)
    record = np.repeat(np.arange(targets + decoys), 4)
    decoy = record >= targets
    present = ~decoy & (random.random(targets + decoys) >= absent)[record]
    true = present & (np.arange(len(record)) % 4 == random.integers(4, size=targets + decoys)[record])
    effects = np.array(list(_EFFECTS.values()))
    shared = 0.4 * (random.gamma(2, 0.7, len(record)) - 1.4)[:, None] * np.sign(effects)
    strength = true * random.uniform(0.6, 2, len(record))
    strength = strength + tail * random.pareto(2, len(record)) if tail else strength
    scores = random.normal(size=(len(record), len(effects))) + shared + strength[:, None] * effects
    group = pd.Series([f"{'DECOY_' * (one >= targets)}peptide_{one + 1}" for one in record.tolist()])
    keys = {"transition_group_record": f"{run} " + group, "transition_group_id": group, "run_id": run}
    table = pd.DataFrame(keys).assign(decoy=decoy, present=present)
    return table.join(pd.DataFrame(scores.round(4), columns=list(_EFFECTS)))


def demo(folder: Path) -> DemoInstrument:
    files = [folder / f"plate_{plate}_scores.tsv" for plate in (1, 2)]
    for seed, path in enumerate(files, 1):
        write_tsv(score_table(400, 400, seed=seed, run=f"plate_{seed}").drop(columns="present"), path)
    return DemoInstrument("score-tables", ["*_scores.tsv"], files, [{"kind": "prophet"}])
