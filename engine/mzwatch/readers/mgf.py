"""MGF peak lists, in the dialects that programs and people write. Every block counts as an MS2 spectrum."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mzwatch import limits
from mzwatch.arrays import Array
from mzwatch.errors import InputError
from mzwatch.readers.builder import RunBuilder, Scan, Wanted
from mzwatch.readers.numbers import parse_number
from mzwatch.readers.text import text_blocks
from mzwatch.run import Run

_DELIMITER = re.compile(r"\n[ \t\ufeff]*(BEGIN|END)[ \t]+IONS[ \t]*(?=\n)", re.IGNORECASE)
_COMMENT = tuple("#;!/")
_LEADING_NUMBER = re.compile(r"(\+?\d+(?:[.,]\d*)?(?:[eE][+-]?\d+)?)(?:$|[\s;,-])", re.ASCII)
_NONE = np.zeros(0)


def read_mgf(path: Path, wanted: Wanted) -> Run:
    builder = RunBuilder(path, wanted)
    defaults: dict[str, str] = {}
    for line, inside, text in _sections(path, wanted):
        if not inside:
            _read_outside(path, line, text, defaults, builder.seen)
        elif builder.wants(2):
            head, peaks, peaks_line = _split(text, line)
            mz, intensity = _plain_peaks(peaks) or _careful_peaks(path, peaks_line, peaks, head)
            try:
                builder.add(_scan(defaults | head), mz, intensity)
            except ValueError as error:
                raise InputError(
                    str(error), path=path, place=f"the block at line {line}", remedy="Correct it."
                ) from None
    if not builder.seen:
        raise InputError("it holds no BEGIN IONS block", path=path, remedy="Check that it is an MGF file.")
    return builder.finish()


def _sections(path: Path, wanted: Wanted) -> Iterator[tuple[int, bool, str]]:
    """The text between delimiters: the line of the delimiter before it, and whether that was BEGIN IONS."""
    held: list[str] = []
    line, inside, size = 0, False, 0
    for block in text_blocks(path, wanted.report):
        block, at = "\n" + block + ("" if block.endswith("\n") else "\n"), 0
        for delimiter in _DELIMITER.finditer(block):
            text = "".join([*held, block[at : delimiter.start()]])
            following = line + text.count("\n") + 1
            if inside == (delimiter[1].upper() == "BEGIN"):
                problem = "the block before this one has no END IONS" if inside else "END IONS has no BEGIN IONS"
                raise InputError(problem, path=path, place=f"line {following}", remedy="Export the file again.")
            yield line, inside, text
            line, inside, held, size, at = following, not inside, [], 0, delimiter.end()
        held.append(block[at:-1])
        size += len(held[-1])
        if size > limits.MGF_BLOCK_BYTES:
            problem = f"a block is larger than the limit of {limits.MGF_BLOCK_BYTES >> 20} MiB"
            raise InputError(problem, path=path, place=f"line {line or 1}", remedy="Check that it is an MGF file.")
    rest = "".join(held)
    last = rest.rstrip().rpartition("\n")[2].strip().upper()
    if inside or (last and "BEGIN IONS".startswith(last)):
        remedy = "Wait until it is fully written, or copy it again."
        raise InputError(
            "the file is cut short: its last block has no END IONS", path=path, place=f"line {line}", remedy=remedy
        )
    yield line, False, rest


def _read_outside(path: Path, line: int, text: str, defaults: dict[str, str], blocks_before: int) -> None:
    for number, row in enumerate(text.split("\n"), line):
        key, equals, value = row.partition("=")
        key = key.strip().upper()
        if equals and key == "CHARGE":
            defaults[key] = value.strip()
        elif blocks_before and (key == "PEPMASS" or re.fullmatch(r"\s*[\d.]+\s+[\d.]+\s*", row)):
            problem = "there is spectrum data outside any block"
            raise InputError(problem, path=path, place=f"line {number}", remedy="Add the missing BEGIN IONS.")


def _split(text: str, line: int) -> tuple[dict[str, str], str, int]:
    """A block's leading parameters, the text from its first peak on, and that peak's line."""
    head, at = {}, 1
    while at < len(text) and not text[at].isdigit():
        end = text.find("\n", at) % (len(text) + 1)
        row = text[at:end].strip()
        key, equals, value = row.partition("=")
        if equals:
            head[key.strip().upper()] = value.strip()
        elif row and not row.startswith(_COMMENT):
            break
        at, line = end + 1, line + 1
    return head, text[at:], line + 1


def _plain_peaks(text: str) -> tuple[Array, Array] | None:
    """The fast way: two plain numbers on each line, and perhaps a charge."""
    if not text:
        return _NONE, _NONE
    try:
        table = np.loadtxt(text.split("\n"), ndmin=2, comments=None, usecols=(0, 1))
    except ValueError:
        return None
    return table[:, 0], table[:, 1]


def _careful_peaks(path: Path, line: int, text: str, head: dict[str, str]) -> tuple[Array, Array]:
    peaks = []
    for number, row in enumerate(map(str.strip, text.split("\n")), line):
        if not row or row.startswith(_COMMENT):
            continue
        key, equals, value = row.partition("=")
        if equals and key[:1].isalpha():
            head[key.strip().upper()] = value.strip()
            continue
        cells = [cell.rstrip(",") for cell in re.split(r"[\s;]+|,(?=\d*\.)", row)]
        try:
            peaks.append((_number(cells[0]), _number(cells[1]) if len(cells) > 1 else math.nan))
        except ValueError as error:
            remedy = "A peak is an m/z and an intensity; correct or remove the line."
            raise InputError(str(error), path=path, place=f"line {number}", remedy=remedy) from None
    mz, intensity = np.array(peaks, float).reshape(-1, 2).T
    if np.isnan(intensity).all():  # the format allows lists of masses alone
        return mz, np.ones(len(mz))
    if np.isnan(intensity).any():
        problem = f"the peak at m/z {mz[np.isnan(intensity)][0]} has no intensity"
        raise InputError(problem, path=path, place=f"the peaks from line {line}", remedy="Correct or remove it.")
    return mz, intensity


def _number(cell: str) -> float:
    """MGF never groups thousands, so a comma is a decimal mark."""
    return parse_number(cell.replace(",", "."))


def _first_number(value: str) -> float:
    """The first number of a parameter. Where there is none, the value counts as unknown."""
    found = _LEADING_NUMBER.match(value)
    return float(found[1].replace(",", ".")) if found else math.nan


def _scan(head: dict[str, str]) -> Scan:
    charge = head.get("CHARGE", "")
    charges = re.findall(r"\d+(?:\.0*)?", charge)
    number = re.match(r"\d+", head.get("SCANS") or head.get("SCAN", ""))
    seconds, mode = _first_number(head.get("RTINSECONDS", "")), head.get("IONMODE", "").lower()
    return Scan(
        id=head.get("TITLE", ""),
        number=int(number[0][:18]) if number else 0,
        ms_level=2,
        rt_min=_first_number(head.get("RTINMINUTES", "")) if math.isnan(seconds) else seconds / 60,
        polarity=-1 if "-" in charge or mode.startswith("neg") else 1 if "+" in charge or mode.startswith("pos") else 0,
        precursor_mz=_first_number(head.get("PEPMASS", "")),
        precursor_charge=int(float(charges[0][:18])) if len(charges) == 1 else 0,
    )
