"""ICR-2LS's PEK files: a block of text for each scan, with isotopic and charge-state results."""

import math
import re
from array import array
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.analyses.amt.inputs.points import Points
from mzwatch.chem.masses import PROTON
from mzwatch.errors import InputError
from mzwatch.readers.source import COPY_AGAIN
from mzwatch.readers.text import numbered_lines

_NAMES = (
    "scan",
    "charge",
    "abundance",
    "mz",
    "fit",
    "average_mass",
    "mono_mass",
    "mono_abundance",
    "mono_plus2_abundance",
)
_SCAN = re.compile(r"(\d{1,9})\D*$", re.ASCII)
_ROW = re.compile(r"\*?\s*[-+]?[.,]?\d")
_ISOTOPIC = re.compile(r"cs[,\s]+abundance")
_CHARGE_STATES = re.compile(r"first cs[,\s]")


@dataclass
class _Reader:
    path: Path
    values: "array[float]" = field(default_factory=lambda: array("d"))
    scans: list[int] = field(default_factory=list)
    restarts: int = 0
    offset: int = 0
    is_open: bool = False
    rows: str = ""
    """What the numeric lines that follow are: "isotopic", "charge states" or nothing of ours."""
    in_report: bool = False
    extra: tuple[int, int] = (0, 0)
    """The columns of Imono and I+2; 0 for none."""

    def read(self, line: int, text: str) -> None:
        lower = text.lower()
        if _ROW.match(text):
            if self.rows and not self.in_report:
                self._row(line, text)
        elif lower.startswith("filename:"):
            self._begin(line, text)
        elif lower.startswith("processing stop time"):
            self.is_open, self.rows, self.in_report = False, "", False
        elif "calibration peak report" in lower:
            self.in_report = not lower.startswith("end")
        elif _ISOTOPIC.match(lower) or _CHARGE_STATES.match(lower):
            if not self.is_open:
                raise self.error("these results follow no 'Filename:' line, so their scan is unknown", line)
            self.rows, self.in_report = "isotopic" if lower.startswith("cs") else "charge states", False
            names = [name.strip() for name in re.split(r",\s*|\t+", lower)]
            self.extra = (names.index("imono"), names.index("i+2")) if {"imono", "i+2"} <= set(names) else (0, 0)
        elif self.rows == "isotopic" and text.count("\t") >= 5:
            self._row(line, text)

    def error(self, problem: str, line: int) -> InputError:
        return InputError(problem, path=self.path, place=f"line {line}", remedy=COPY_AGAIN)

    def _begin(self, line: int, text: str) -> None:
        if self.is_open and self.rows:
            raise self.error("a new scan begins before the last one's 'Processing stop time'", line)
        found = _SCAN.search(text)
        if not found:
            raise self.error("the file name on this line does not end in a scan number", line)
        if self.scans and int(found[1]) + self.offset <= self.scans[-1]:
            self.offset = self.scans[-1] + 1 - int(found[1])
            self.restarts += 1
        self.scans.append(int(found[1]) + self.offset)
        self.is_open = True

    def _row(self, line: int, text: str) -> None:
        cells = text.lstrip("*").replace(",", ".").split()
        needed = 7 if self.rows == "isotopic" else 5
        try:
            numbers = [float(cell) for cell in cells[:needed]]
            mono, plus2 = (float(cells[at]) if 0 < at < len(cells) else math.nan for at in self.extra)
        except ValueError:
            numbers = []
        if len(numbers) < needed or not math.isfinite(sum(numbers)) or numbers[0] % 1 or not 0 < numbers[0] < 1e4:
            raise self.error(f"a row of {self.rows} results should be a charge and {needed - 1} more numbers", line)
        if self.rows == "isotopic":
            self.values.extend((self.scans[-1], *numbers[:6], mono, plus2))
        else:
            charge, _, abundance, mass, _ = numbers
            self.values.extend((self.scans[-1], charge, abundance, mass / charge + PROTON, 0, mass, mass, mono, plus2))


def read_pek(path: Path) -> Points:
    """A charge-state result becomes a peak of its first charge, with its one mass and a fit of 0, as in VIPER."""
    reader, line = _Reader(path), 0
    for line, text in numbered_lines(path):
        reader.read(line, text.strip())
    if reader.is_open:
        raise reader.error("the file is cut short: its last scan has no 'Processing stop time'", line)
    if not reader.values:
        problem = (
            "its scans hold no deisotoped peaks" if reader.scans else "it has no 'Filename:' line, so it is no PEK file"
        )
        raise InputError(problem, path=path, remedy="Check that this is the right file, or deisotope the run again.")
    frame = pd.DataFrame(np.array(reader.values).reshape(-1, len(_NAMES)), columns=_NAMES).dropna(axis=1, how="all")
    frame = frame.astype({"scan": np.int64, "charge": np.int64}).assign(peak_index=np.arange(len(frame)))
    warnings = [f"scan numbers start again {reader.restarts} times, so later scans were renumbered."]
    scans = np.array(reader.scans, np.int64)
    return Points(path, frame, scans, np.full(len(scans), np.nan), warnings if reader.restarts else [])
