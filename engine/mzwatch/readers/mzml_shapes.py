"""Read mzML records by their shape.

A file's spectra are written from a few templates and differ only in their attribute values and arrays. So each record
is split at its quotation marks, and only the first of each shape goes through the XML parser; the others are read by
position. A shape that keeps coming is compiled to regular expressions, which match its markup letter for letter.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

from lxml import etree

from mzwatch.readers.mzml_terms import Groups, Record, describe

_VARIES = re.compile(rb"\s(value|id|index|spectrumRef|\w+Length|externalSpectrumID|spotID|scanNumber|nativeID)=\Z")
_SLOT = "\ue000"
_MOST_SHAPES = 2_000
COMPILE_AFTER = 1_200
"""Compiling a shape costs as much as it saves on this many records."""
_MOST_COMPILED = 8

Entry = tuple[Record, Sequence[Any], Sequence[Any]]
"""One record: its description, its own values in the order of `Record.varying`, and its arrays' base64 texts."""


class Unusual(Exception):
    """The file needs the plain parser."""


@dataclass
class _Shape:
    fixed: Callable[[list[bytes]], Any]
    """Gets the parts of the split markup that do not vary."""
    expected: Any
    varying: set[int]
    record: Record
    slots: list[int]
    """The position among the parts of each of the record's varying values."""
    uses: int = 0
    first: Any = None
    """Matches the markup up to the first array's text."""
    others: Sequence[Any] = ()
    """Each matches the markup after an array's text."""

    def compile(self, parts: list[bytes]) -> None:
        used, pieces = set(self.slots), []
        for at, part in enumerate(parts):
            varies = at in self.varying and part  # an empty value is nearly always so
            pieces.append(b'([^"]*+)' if at in used else b'[^"]*+' if varies else re.escape(part))
        segments = re.split(b"(?<=<binary>)", rb"[ \t\r\n]*+" + b'"'.join(pieces))
        self.first, *self.others = [re.compile(segment).match for segment in segments]


class Shapes:
    def __init__(self, groups: Groups) -> None:
        self._groups = groups
        self._known: dict[int, list[_Shape]] = {}
        """By number of parts, the last used first."""
        self._count = 0
        self._compiled: list[_Shape] = []

    def describe(self, markup: bytes, arrays: int) -> tuple[Record, list[bytes]]:
        """Its description and its own values. `markup` is a whole record without its arrays' texts."""
        parts = markup.split(b'"')
        shape = self._find(parts, arrays)
        shape.uses += 1
        if shape.uses == COMPILE_AFTER and markup.startswith(b"<spectrum") and markup.count(b"<binary>") == arrays > 0:
            shape.compile(parts)
            self._compiled.append(shape)
        if len(self._compiled) > 1:
            self._compiled = sorted(self._compiled, key=lambda one: -one.uses)[:_MOST_COMPILED]
        return shape.record, [parts[at] for at in shape.slots]

    def match(self, data: bytes, start: int, entries: list[Entry]) -> int:
        """Add the spectra from `start` on, while they are whole and of compiled shapes. Gives their end."""
        find = data.find
        while True:
            for shape in self._compiled:
                if (found := shape.first(data, start)) is None:
                    continue
                values, texts = found.groups(), []
                for following in shape.others:
                    end = find(b"<", at := found.end())
                    if end < 0 or (found := following(data, end)) is None:
                        break
                    texts.append(data[at:end])
                    values += found.groups()
                else:
                    entries.append((shape.record, values, texts))
                    shape.uses += 1
                    start = found.end()
                    break
            else:
                return start

    def _find(self, parts: list[bytes], arrays: int) -> _Shape:
        known = self._known.setdefault(len(parts), [])
        for at, shape in enumerate(known):
            if shape.fixed(parts) == shape.expected:
                if at:
                    known.insert(0, known.pop(at))
                return shape
        self._count += 1
        if self._count > _MOST_SHAPES or len(known) > 50:
            raise Unusual
        known.insert(0, self._learn(parts, arrays))
        return known[0]

    def _learn(self, parts: list[bytes], arrays: int) -> _Shape:
        if any(b"'" in part for part in parts[::2]):
            raise Unusual
        varying = {at for at in range(1, len(parts), 2) if _VARIES.search(parts[at - 1])}
        marked = [f"{_SLOT}{at}".encode() if at in varying else part for at, part in enumerate(parts)]
        element = etree.fromstring(b'"'.join(marked))
        if len(element.findall(".//binary")) != arrays or len(element.findall(".//binaryDataArray")) != arrays:
            raise Unusual
        record = describe(element, self._groups)
        slots = sorted((int(value[1:]), name) for name, value in record.values.items() if value.startswith(_SLOT))
        if not {"id", "length"} <= {name for _, name in slots} or len(dict(slots)) < len(slots):
            raise Unusual
        fixed = itemgetter(*(at for at in range(len(parts)) if at not in varying))
        record.varying = tuple(name for _, name in slots)
        return _Shape(fixed, fixed(parts), varying, record, [at for at, _ in slots])
