"""A run's reporter ions: which scans hold them, and their heights."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mzwatch.analyses.search.quantities.isobaric.channels import Plex
from mzwatch.analyses.search.quantities.isobaric.purity import isolation_purity
from mzwatch.analyses.search.quantities.signals import RunSignals
from mzwatch.arrays import Floats, Ints
from mzwatch.chem.isobaric import REPORTER_RANGE_MZ, IsobaricLabel, reporter_heights
from mzwatch.chem.masses import PROTON
from mzwatch.run import Run, Scans

_ION_TRAP_TOLERANCE_DA = 0.4
_FURTHEST_OFFSET_DA = 0.015
_SCANS_BACK = 100
_FIRST_PRECURSOR = re.compile(r"ms\d+ (\d+\.?\d*)@")


@dataclass(frozen=True)
class ReporterSpectra:
    frame: pd.DataFrame
    """A row for each scan that can hold reporters: index and scan of its MS2 spectrum, reporter_scan, ms_level, rt_min
    and isolation_purity."""
    mz: Floats
    """Less the run's offset."""
    intensity: Floats
    offsets: Ints
    ion_trap: bool

    def heights(self, plex: Plex) -> Floats:
        tolerance = _ION_TRAP_TOLERANCE_DA if self.ion_trap else plex.tolerance_da
        return reporter_heights(self.mz, self.intensity, self.offsets, plex.mz, tolerance)


def reporter_spectra(signals: RunSignals, identified: pd.DataFrame, label: IsobaricLabel) -> ReporterSpectra:
    """The MS3 scans where many show reporters, or else the MS2 scans; an ion trap's only if there are no others."""
    region, scans = signals.reporter_region, signals.scans
    shown, trapped = np.diff(region.offsets) > 1, scans.analyser == "ITMS"
    in_range = ~(scans.window_low_mz > REPORTER_RANGE_MZ[1] - 10)
    level = 3 if (shown & (scans.ms_level == 3)).sum() > 0.25 * (scans.ms_level == 3).sum() else 2
    usable = (scans.ms_level == level) & in_range
    ion_trap = not (usable & ~trapped).any()
    rows = np.flatnonzero(usable & (trapped == ion_trap))
    ms2 = _ms2_parents(scans, rows) if level == 3 else rows
    rows, ms2 = rows[ms2 >= 0], ms2[ms2 >= 0]
    index = np.cumsum(scans.ms_level == 2)[ms2] - 1
    known = identified[~identified["chimeric"]].drop_duplicates("index").set_index("index").reindex(index)
    charge = np.where(known["charge"].isna(), scans.precursor_charge[ms2], known["charge"]).astype(np.int64)
    mz = (known["modified_mass"] / known["charge"] + PROTON).to_numpy(float)
    mz = np.where(np.isnan(mz), scans.precursor_mz[ms2], mz)
    columns = {"index": index, "scan": scans.number[ms2], "reporter_scan": scans.number[rows], "ms_level": level}
    columns |= {"rt_min": scans.rt_min[ms2], "isolation_purity": isolation_purity(signals, ms2, mz, charge)}
    chosen = region.select(rows)
    offset = 0 if ion_trap else _offset_da(chosen, label)
    return ReporterSpectra(
        pd.DataFrame(columns), chosen.mz - offset, chosen.intensity, chosen.offsets, ion_trap and len(rows) > 0
    )


def _offset_da(spectra: Run, label: IsobaricLabel) -> float:
    """The median error of the stronger reporters that have no neighbour to be taken for."""
    reporters = np.array(list(label.reporters.values()))
    alone = reporters[(np.abs(reporters[:, None] - reporters) < 0.5).sum(axis=1) == 1][:4]
    error = spectra.mz - alone[np.searchsorted((alone[1:] + alone[:-1]) / 2, spectra.mz)]
    close = np.abs(error) <= _FURTHEST_OFFSET_DA
    if close.sum() < max(10, 0.2 * len(spectra)):
        return 0.0
    return float(np.median(error[close & (spectra.intensity >= np.median(spectra.intensity[close]))]))


def _ms2_parents(scans: Scans, rows: Ints) -> Ints:
    """The MS2 scan that each MS3 scan names; or else the latest of its first precursor, or the scan before; or -1."""
    ms2 = np.flatnonzero(scans.ms_level == 2)
    by_number = dict(zip(scans.number[ms2].tolist(), ms2.tolist(), strict=True))
    parents = np.array(
        [by_number.get(number, -1) if number else -1 for number in scans.parent_number[rows].tolist()], np.int64
    )
    if (parents >= 0).all():
        return parents
    isolated = np.array(
        [float(found[1]) if (found := _FIRST_PRECURSOR.search(line)) else np.nan for line in scans.filter]
    )
    owner, precursors, _ = scans.precursors()
    for at in np.flatnonzero(parents < 0):
        row, before = rows[at], np.searchsorted(ms2, rows[at])
        earlier = ms2[max(before - _SCANS_BACK, 0) : before]
        same = isolated[earlier] == isolated[row]
        if np.isnan(isolated[row]):
            own = precursors[np.searchsorted(owner, row) : np.searchsorted(owner, row, side="right")]
            same = (np.abs(scans.precursor_mz[earlier, None] - own) < 0.01).any(axis=1)
        if same.any():
            parents[at] = earlier[same][-1]
        elif scans.ms_level[row - 1] == 2 and np.isnan(isolated[row]):
            parents[at] = row - 1
    return parents
