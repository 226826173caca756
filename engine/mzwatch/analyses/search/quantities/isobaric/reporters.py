"""The reporter ions of all runs, corrected, and summed for each peptide."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mzwatch.analyses.search.quantities.isobaric.channels import Plex, choose_plex
from mzwatch.analyses.search.quantities.isobaric.impurities import corrected, mixing_matrix
from mzwatch.analyses.search.quantities.isobaric.spectra import ReporterSpectra, reporter_spectra
from mzwatch.analyses.search.quantities.settings import QuantitySettings
from mzwatch.analyses.search.quantities.signals import RunSignals
from mzwatch.analysis import Progress
from mzwatch.chem.isobaric import IsobaricLabel
from mzwatch.notices import listed, warn

_NEARLY_EMPTY = 0.05
"""A channel is seen in under this fraction as many scans as its run's most frequent one."""


@dataclass(frozen=True)
class Reporters:
    plex: Plex
    frame: pd.DataFrame
    """A row for each scan with a reporter: ReporterSpectra's columns, run, analyte, `used`, and each channel."""


def measure_reporters(
    spectra: pd.DataFrame,
    runs: Sequence[str],
    read: Callable[[str], RunSignals],
    label: IsobaricLabel,
    settings: QuantitySettings,
    progress: Progress,
) -> Reporters | None:
    found = {}
    for at, run in enumerate(runs):
        progress(at / len(runs), f"reading the reporter ions of {run}")
        found[run] = reporter_spectra(read(run), spectra[spectra["run"] == run], label)
    plex = _plex(list(found.values()), label, settings)
    unresolved = [run for run, one in found.items() if one.ion_trap and not plex.is_unit_spaced]
    if unresolved:
        warn(f"{listed(unresolved)}: no quantities, since an ion trap cannot tell the N from the C reporter ions.")
    parts = {run: _with_heights(one, plex) for run, one in found.items() if run not in unresolved}
    if silent := [run for run, part in parts.items() if part.empty]:
        warn(f"{listed(silent)}: no quantities, since no scan shows the reporter ions of {label.name}.")
    if len(parts) == len(silent):
        return None
    frame = pd.concat({run: part for run, part in parts.items() if len(part)}, names=["run"]).reset_index("run")
    channels = list(plex.reporters)
    if settings.impurities:
        frame[channels] = corrected(frame[channels].to_numpy(), mixing_matrix(settings.impurities, plex))
    else:
        warn("The reporter ions are not corrected for isotopic impurities. Give the lot's certificate as impurities.")
    frame[channels] = frame[channels].where(frame[channels] > 0)
    seen = frame.groupby("run", sort=False)[channels].count()
    empty = seen.lt(_NEARLY_EMPTY * seen.max(axis=1), axis=0).stack()
    if empty.any():
        names = listed(f"{run}:{channel}" for run, channel in empty.index[empty])
        warn(f"Nearly no scan shows the reporter ions of {names}. If they were not used, their values are noise.")
    return Reporters(plex, _with_peptides(frame, spectra, settings.min_isolation_purity))


def _plex(found: Sequence[ReporterSpectra], label: IsobaricLabel, settings: QuantitySettings) -> Plex:
    sheet = settings.read_sheet()
    named = [name for name in sheet.rows["channel"].unique() if name] if sheet else []
    every = Plex(dict(label.reporters))
    heights = [one.heights(every) for one in found if not one.ion_trap]
    return choose_plex(label, np.concatenate([np.zeros((0, len(every.mz))), *heights]), named)


def _with_heights(spectra: ReporterSpectra, plex: Plex) -> pd.DataFrame:
    heights = spectra.heights(plex)
    return spectra.frame.join(pd.DataFrame(heights, columns=list(plex.reporters)))[heights.any(axis=1)]


def _with_peptides(frame: pd.DataFrame, spectra: pd.DataFrame, least_purity: float) -> pd.DataFrame:
    """The reporters of a spectrum in which two peptides were identified belong to neither."""
    named = spectra.assign(alone=~spectra.duplicated(["run", "index"], keep=False))
    named = named[~named["chimeric"]].drop_duplicates(["run", "index"])[["run", "index", "analyte", "alone"]]
    frame = frame.merge(named, "left", ["run", "index"])
    used = frame.pop("alone").eq(True) & ~(frame["isolation_purity"] < least_purity)
    return frame.assign(analyte=frame["analyte"].fillna(""), used=used)


def peptide_sums(reporters: Reporters) -> pd.DataFrame:
    """analyte, run, channel, value, and the number of spectra. Summing lets strong spectra count the most."""
    groups = reporters.frame[reporters.frame["used"]].groupby(["analyte", "run"])
    sums = groups[list(reporters.plex.reporters)].sum().rename_axis(columns="channel").stack().rename("value")
    long = sums.reset_index().join(groups.size().rename("spectra"), on=["analyte", "run"])
    return long[long["value"] > 0]
