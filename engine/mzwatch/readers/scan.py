"""What a reader learns of one spectrum, and how those rows become the columns of `Scans`."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np

from mzwatch.run import Scans

_RANGES = re.compile(r"\[([\d.,\s-]+)\]")
_DECIMAL_COMMAS = re.compile(r"\b(\d+),(\d+)-(\d+),(\d+)")
"""A range in a filter line that was written under such a Windows locale."""
_VOLTAGE = re.compile(r"\bcv=([+-]?\d+(?:[.,]\d+)?)")
_REACTION = re.compile(r"@([a-z]+)")
_ELECTRON_TRANSFER = {"HCD": "EThcD", "CID": "ETciD"}
_MOST_CANDIDATES = 1_000


@dataclass(slots=True)
class Scan:
    """One spectrum's entry in `Scans`."""

    id: str = ""
    number: int = 0
    ms_level: int = 0
    rt_min: float = math.nan
    polarity: int = 0
    profile: bool = False
    precursor_mz: float = math.nan
    precursor_charge: int = 0
    isolation_low_mz: float = math.nan
    isolation_high_mz: float = math.nan
    collision_energy: float = math.nan
    window_low_mz: float = math.nan
    window_high_mz: float = math.nan
    injection_ms: float = math.nan
    filter: str = ""
    kind: str = ""
    position: int = 0
    function: int = 0
    lock_mass: bool = False
    faims_cv: float = math.nan
    mobility: float = math.nan
    mobility_layout: str = ""
    analyser: str = ""
    activation: str = ""
    dependent: bool = False
    multiplexed: bool = False
    parent_number: int = 0
    max_injection_ms: float = math.nan
    candidates: tuple[tuple[float, int], ...] = ()

    def set_precursors(self, ions: Sequence[tuple[float, Sequence[float]]]) -> None:
        """From each precursor's m/z and possible charges. The first stands for the scan."""
        self.precursor_mz, charges = ions[0]
        if len(ions) == 1 and len(charges) < 2:
            self.precursor_charge = abs(int(charges[0])) if charges else 0
            return
        pairs = list(dict.fromkeys((mz, abs(int(z))) for mz, listed in ions if mz > 0 for z in listed or [0]))
        if len(pairs) > _MOST_CANDIDATES or any(charge > 10_000 for _, charge in pairs):
            raise ValueError("its charges or its number of precursors are out of all range")
        self.precursor_charge = abs(int(charges[0])) if len(set(charges)) == 1 else 0
        self.candidates = tuple(pairs) if len(pairs) > 1 else ()

    def shares_frame_with(self, other: "Scan") -> bool:
        """Whether the two are mobility bins of one frame and one isolation window."""
        if not self.mobility_layout == other.mobility_layout == "bin" or self.rt_min != other.rt_min:
            return False
        return all(a == b or (a != a and b != b) for a, b in zip(_FRAME(self), _FRAME(other), strict=True))


_FRAME = attrgetter("ms_level", "function", "polarity", "precursor_mz", "isolation_low_mz", "faims_cv")
_DTYPES: dict[Any, Any] = {int: np.int64, float: float, bool: bool}
_COLUMNS = {column.name: _DTYPES.get(column.type, object) for column in fields(Scan)}
as_row = attrgetter(*_COLUMNS)


def as_columns(rows: Sequence[tuple[Any, ...]]) -> Scans:
    columns = zip(*rows, strict=True) if rows else [()] * len(_COLUMNS)
    pairs = zip(_COLUMNS.items(), columns, strict=True)
    return Scans(**{name: np.fromiter(values, dtype, len(rows)) for (name, dtype), values in pairs})


def join_columns(parts: Sequence[Scans]) -> Scans:
    return Scans(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in _COLUMNS})


def activation_name(methods: Iterable[str]) -> str:
    """One name for the reactions of one precursor."""
    names = list(dict.fromkeys(name if name.startswith("ET") else name.upper() for name in methods if name))
    if combined := [name for name in names if name in _ELECTRON_TRANSFER.values()]:
        return combined[0]
    if "ETD" in names:
        return next((both for name, both in _ELECTRON_TRANSFER.items() if name in names), "ETD")
    return "HCD" if "HCD" in names else "+".join(names)


def apply_filter_line(scan: Scan) -> None:
    """Fill in what Thermo's filter line says and the file's own fields left open."""
    line = scan.filter
    if math.isnan(scan.window_low_mz) and (ranges := _RANGES.search(line)):
        text = ranges[1] if "." in ranges[1] else _DECIMAL_COMMAS.sub(r"\1.\2-\3.\4", ranges[1])
        ends = [float(end) for end in re.findall(r"\d+(?:\.\d*)?", text)]
        if ends:
            scan.window_low_mz, scan.window_high_mz = min(ends), max(ends)
    start, _, rest = line.partition(" ms")
    scan.analyser, kind, polarity, voltage, scan.dependent = _read_words(start)
    scan.kind, scan.polarity = scan.kind or kind, scan.polarity or polarity
    if scan.faims_cv != scan.faims_cv:
        scan.faims_cv = voltage
    # Older converters call HCD and supplemental activation CID, so here the line comes first.
    if "@" in rest:
        stages = rest.encode().translate(None, b"0123456789.,")
        scan.activation = _read_reactions(stages, " sa " in start) or scan.activation


@lru_cache(maxsize=256)
def _read_words(start: str) -> tuple[str, str, int, float, bool]:
    words, voltage = start.split(), _VOLTAGE.search(start)
    return (
        words[0] if words and re.fullmatch("[A-Z]+MS", words[0]) else "",
        "srm" if "SRM" in words else "sim" if "SIM" in words else "",
        1 if "+" in words else -1 if "-" in words else 0,
        float(voltage[1].replace(",", ".")) if voltage else math.nan,
        "d" in words,
    )


@lru_cache(maxsize=256)
def _read_reactions(stages: bytes, supplemental: bool) -> str:
    """Of the last stage. `stages` is the line's end without its numbers, such as " @etd @hcd [-]"."""
    reactions = _REACTION.findall(stages.decode())
    both = len(reactions) > 1 and reactions[-2] == "etd" and (supplemental or b"@etd@" in stages)
    name = activation_name(reaction.upper() for reaction in reactions[-1 - both :])
    return "ETciD" if name == "ETD" and supplemental else name
