"""The area of each ion in each run: identified there, or transferred from the runs that it aligns with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mzwatch.analyses.search.quantities.label_free.identified import (
    ION,
    identified_ions,
    identified_peaks,
    measure_extraction,
    with_chromatograms,
)
from mzwatch.analyses.search.quantities.label_free.transfer import transferred_peaks
from mzwatch.analyses.search.quantities.settings import QuantitySettings
from mzwatch.analyses.search.quantities.signals import RunSignals
from mzwatch.analysis import Progress
from mzwatch.chromatography.consensus import FEWEST_SHARED, Consensus, align_runs
from mzwatch.chromatography.envelopes import Extraction
from mzwatch.notices import listed, warn

_LEAST_FOUND = 0.4
"""Of a run's identified ions, the fraction that must show a peak for its MS1 scans to be believed."""
_TOLERANCE_SD, _TOLERANCE_NET = 10, (0.01, 0.1)


@dataclass(frozen=True)
class RunAreas:
    extraction: Extraction
    peaks: pd.DataFrame
    """A row for each ion, with its chromatogram."""
    identified: pd.DataFrame
    """Every peak that holds an identified spectrum."""
    net_spread: float = np.nan


def ion_areas(
    spectra: pd.DataFrame,
    runs: Sequence[str],
    read: Callable[[str], RunSignals],
    settings: QuantitySettings,
    progress: Progress,
) -> dict[str, RunAreas]:
    """Of the runs that can be quantified. Only one run's signals are asked for at a time.

    Only the peptides of `transferable` spectra are sought in other runs.
    """
    areas, without_survey, any_ms1 = {}, [], False
    for at, run in enumerate(runs):
        progress(0.5 * at / len(runs), f"integrating {run}")
        signals = read(run)
        any_ms1 |= bool((signals.scans.ms_level == 1).any())
        if not signals.surveys:
            without_survey.append(run)
        elif found := _identified_areas(run, spectra[spectra["run"] == run], signals):
            areas[run] = found
    if without_survey and any_ms1:
        warn(f"{listed(without_survey)}: no label-free quantities, which need full MS1 scans of high resolution.")
    if settings.match_between_runs and len(areas) > 1:
        _transfer(areas, spectra["analyte"][spectra["transferable"]], read, settings.transfer_fdr, progress)
    return areas


def _identified_areas(run: str, spectra: pd.DataFrame, signals: RunSignals) -> RunAreas | None:
    ions = identified_ions(spectra, signals)
    extraction = measure_extraction(ions, signals)
    identified = identified_peaks(ions, signals, extraction)
    greatest, sought = identified.drop_duplicates(ION), len(ions.drop_duplicates(ION))
    if len(greatest) < _LEAST_FOUND * sought:
        warn(
            f"{run}: no label-free quantities, since only {len(greatest):,} of its {sought:,} identified ions have "
            "an isotope envelope in the MS1 scans. They must be of high resolution, and not deisotoped."
        )
        return None
    return RunAreas(extraction, with_chromatograms(greatest, signals, extraction), identified)


def _transfer(
    areas: dict[str, RunAreas],
    transferable: pd.Series,
    read: Callable[[str], RunSignals],
    fdr: float,
    progress: Progress,
) -> None:
    ions = pd.concat({run: one.peaks[[*ION, "mass", "rt_min"]] for run, one in areas.items()}, names=["run"])
    ions = ions.assign(tag=ions.groupby(ION, dropna=False).ngroup()).reset_index("run")
    groups = align_runs({str(run): own.set_index("tag")["rt_min"] for run, own in ions.groupby("run", sort=False)})
    groups = [group for group in groups if len(group.alignments) > 1]
    described = ions.drop_duplicates("tag").set_index("tag")[[*ION, "mass"]]
    described = described[described["analyte"].isin(transferable)]
    for group in groups:
        tags = described.join(
            pd.DataFrame({"net": group.nets.median(axis=1), "runs": group.nets.count(axis=1)}), how="inner"
        )
        for column, run in enumerate(group.alignments):
            progress(0.5 + 0.5 * column / len(group.alignments), f"matching between runs: {run}")
            missing = tags.drop(group.nets[column].dropna().index, errors="ignore")
            areas[run] = _with_transfers(areas[run], missing, read(run), group, run, fdr)
    if alone := [run for run in areas if not any(run in group.alignments for group in groups)]:
        warn(
            f"{listed(alone)}: no peptides were transferred, since that takes {FEWEST_SHARED} identified ions that "
            "elute in the same order in another run."
        )
    if len(groups) > 1:
        firsts = listed([next(iter(group.alignments)) for group in groups])
        warn(f"The runs align in {len(groups)} separate sets, those of {firsts}; peptides are transferred within each.")


def _with_transfers(
    own: RunAreas, missing: pd.DataFrame, signals: RunSignals, group: Consensus[str], run: str, fdr: float
) -> RunAreas:
    spread = group.alignments[run].net_spread
    if np.isnan(spread):  # the run that the others were fitted to
        spread = float(np.nanmedian([one.net_spread for one in group.alignments.values()]))
    if missing.empty:
        return replace(own, net_spread=spread)
    to_net = group.alignments[run].to_net.extended(signals.scans.rt_min)
    tolerance = float(np.clip(_TOLERANCE_SD * spread, *_TOLERANCE_NET))
    found = transferred_peaks(missing, own.identified, signals, own.extraction, to_net, tolerance)
    accepted = with_chromatograms(found[found["transfer_q_value"] <= fdr], signals, own.extraction)
    if accepted.empty and (likely := int((found["transfer_q_value"] <= 5 * fdr).sum())):
        warn(
            f"{run}: no peptide is transferred, since too few are missing to reach a q-value of {fdr:g}; "
            f"{likely} would be at transfer_fdr = {5 * fdr:g}."
        )
    peaks = pd.concat([own.peaks, accepted.assign(spectra=0)], ignore_index=True) if len(accepted) else own.peaks
    return replace(own, peaks=peaks, net_spread=spread)
