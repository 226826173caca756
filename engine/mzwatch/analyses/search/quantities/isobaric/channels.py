"""Which of a label's channels an experiment has."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass

import numpy as np

from mzwatch.arrays import Floats
from mzwatch.chem.isobaric import REPORTER_TOLERANCE_DA, IsobaricLabel
from mzwatch.chem.masses import ISOTOPE_STEP

_UNIT_SPACED_TOLERANCE_DA = 0.01
_ABOVE_IMPURITY = 0.12
"""A channel is in use if it has more than this of the signal of its two 13C neighbours. Impurities give up to 0.09."""
_LEAST_SEEN = 0.1


@dataclass(frozen=True)
class Plex:
    reporters: dict[str, float]
    """The m/z of each channel, ascending, under the name that the kit or the sample sheet gives it."""

    @property
    def mz(self) -> Floats:
        return np.array(list(self.reporters.values()))

    @property
    def is_unit_spaced(self) -> bool:
        return bool(np.diff(self.mz).min() > 0.5)

    @property
    def tolerance_da(self) -> float:
        """Where channels lie 1 Da apart, the window takes in both the 13C and the 15N form, resolved or not."""
        return _UNIT_SPACED_TOLERANCE_DA if self.is_unit_spaced else REPORTER_TOLERANCE_DA


def choose_plex(label: IsobaricLabel, heights: Floats, named: Collection[str]) -> Plex:
    """The smallest kit with every channel that the spectra show or the sheet has `named`.

    `heights` has a row for each spectrum, and a column for each of the label's reporters.
    """
    mz, total = np.array(list(label.reporters.values())), heights.sum(axis=0)
    neighbours = np.abs(np.abs(mz[:, None] - mz) - ISOTOPE_STEP) < (0.001 if len(label.kits) > 1 else 0.02)
    often = (heights > 0).sum(axis=0) >= _LEAST_SEEN * heights.any(axis=1).sum()
    shown = {
        name
        for name, used in zip(label.reporters, often & (total > _ABOVE_IMPURITY * neighbours @ total), strict=True)
        if used
    }
    fitting = [kit for kit in label.kits if shown <= set(kit)]
    kit = max(fitting, key=lambda kit: len({channel_named(name, kit) for name in named} - {""}))
    spelling = {
        name: name[:3] if sum(other[:3] == name[:3] for other in kit) == 1 and len(kit) <= 10 else name for name in kit
    }
    spelling |= {found: name for name in named if (found := channel_named(name, kit))}
    return Plex({spelling[name]: label.reporters[name] for name in kit})


def channel_named(written: str, channels: Iterable[str]) -> str:
    """The one of `channels` that is meant, or "". N and C may be left out where they tell nothing apart."""
    if not (found := re.search(r"(1[1-3]\d)(?:[.,]0)?[ _]?([NC]?)$", written.upper())):
        return ""
    mass, letter = found.groups()
    alike = [name for name in channels if name[:3] == mass]
    if mass + letter in alike:
        return mass + letter
    unsaid = len(alike) == 1 and (not letter or alike[0] == mass)
    return alike[0] if unsaid and mass + letter != "131C" else ""
