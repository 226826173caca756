"""A run in memory: peaks in flat arrays with offsets, scan metadata in columns."""

from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Literal

import numpy as np

from mzwatch.arrays import Array, Bools, Floats, Ints, gather

ChromatogramKind = Literal["tic", "bpc", "srm", "sim", "other"]


@dataclass(frozen=True)
class Chromatogram:
    """A trace that the file itself stores. Unknown numbers are NaN."""

    id: str
    kind: ChromatogramKind
    time_min: Floats
    intensity: Floats
    precursor_mz: float = np.nan
    product_mz: float = np.nan
    collision_energy: float = np.nan
    polarity: int = 0


@dataclass(frozen=True)
class Scans:
    """One entry per spectrum, in file order. Unknown floats are NaN, unknown integers 0 and unknown text empty."""

    id: Array
    """The native id, or an MGF block's TITLE."""
    number: Ints
    """The instrument's scan number; where the file has none, the position in the file from 1."""
    ms_level: Ints
    """0 for UV spectra, and where an mzXML file leaves it empty."""
    rt_min: Floats
    polarity: Ints
    """+1, -1 or 0."""
    profile: Bools
    """Whether the points trace peak shapes and still need centroiding."""
    precursor_mz: Floats
    precursor_charge: Ints
    """Without its sign; 0 also where the file offers several."""
    isolation_low_mz: Floats
    isolation_high_mz: Floats
    collision_energy: Floats
    window_low_mz: Floats
    """The range that was scanned, over all of a scan's windows."""
    window_high_mz: Floats
    injection_ms: Floats
    filter: Array
    """Thermo's filter line."""
    kind: Array
    """"srm" or "sim" where the file says so, else empty."""

    def take(self, rows: Ints) -> "Scans":
        return Scans(**{column.name: getattr(self, column.name)[rows] for column in fields(self)})


@dataclass(frozen=True)
class Run:
    """Spectrum i is ``mz[offsets[i]:offsets[i + 1]]``, ascending, with the same slice of ``intensity``."""

    path: Path
    name: str
    scans: Scans
    offsets: Ints
    mz: Floats
    """float64."""
    intensity: Floats
    """float32: sum it with ``dtype=float``."""
    chromatograms: tuple[Chromatogram, ...] = ()
    warnings: list[str] = field(default_factory=list)
    """What the reader noticed. An analysis passes these on in its result."""

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def peaks(self, scan: int) -> tuple[Floats, Floats]:
        """The m/z and intensity of one spectrum, as views."""
        span = slice(self.offsets[scan], self.offsets[scan + 1])
        return self.mz[span], self.intensity[span]

    def select(self, which: Bools | Ints) -> "Run":
        """A copy that holds the chosen spectra only."""
        rows = np.arange(len(self))[which]
        positions, offsets = gather(self.offsets, rows)
        return replace(
            self,
            scans=self.scans.take(rows),
            offsets=offsets,
            mz=self.mz[positions],
            intensity=self.intensity[positions],
        )

    def total_intensity(self) -> Floats:
        """Each spectrum's summed intensity."""
        return np.array([self.peaks(scan)[1].sum(dtype=float) for scan in range(len(self))])

    def base_peak_intensity(self) -> Floats:
        """Each spectrum's greatest intensity; 0 for an empty one."""
        return np.array([self.peaks(scan)[1].max(initial=0) for scan in range(len(self))], float)
