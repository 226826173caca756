"""Read mzML records by their shape.

A file's spectra are written from a few templates and differ only in their attribute values and arrays. So each record
is split at its quotation marks, and only the first of each shape goes through the XML parser; the others are read by
position. A shape that keeps coming is compiled to regular expressions, which match its markup letter for letter.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

from lxml import etree

from mzwatch.readers.mzml_terms import Groups, Record, describe

_VARIES = re.compile(rb"\s(value|id|index|spectrumRef|\w+Length|externalSpectrumID|spotID|scanNumber|nativeID)=\Z")
_SLOT = "\ue000"
_TEXTS = ("id", "filter", "parent")
_MOST_SHAPES = 2_000
COMPILE_AFTER = 400
"""Compiling a shape costs as much as it saves on this many records."""
_MOST_COMPILED = 8


class Unusual(Exception):
    """The file needs the plain parser."""


@dataclass
class _Shape:
    fixed: Callable[[list[bytes]], Any]
    """Gets the parts of the split markup that do not vary."""
    expected: Any
    varying: set[int]
    record: Record
    slots: dict[str, int]
    """The position among the parts of each value that varies, ascending."""
    uses: int = 0
    patterns: list[re.Pattern[bytes]] = field(default_factory=list)
    """For the markup before each array's text, and after the last."""

    def fill(self, found: Sequence[bytes]) -> Record:
        record = self.record
        values = record.values.copy()
        values.update(zip(self.slots, found))  # noqa: B905
        for name in _TEXTS:
            if name in self.slots:
                values[name] = _text(values[name])
        self.uses += 1
        return Record(values, record.flags, record.arrays, record.windows, record.ions)

    def compile(self, parts: list[bytes]) -> None:
        used, pieces = set(self.slots.values()), []
        for at, part in enumerate(parts):
            varies = at in self.varying and part  # an empty value is nearly always so
            pieces.append(b'([^"]*+)' if at in used else b'[^"]*+' if varies else re.escape(part))
        segments = re.split(b"(?<=<binary>)", rb"[ \t\r\n]*+" + b'"'.join(pieces))
        self.patterns = [re.compile(segment) for segment in segments]


def _text(raw: bytes) -> str:
    text = raw.decode("latin-1")
    if not text.isascii() or "<" in text:
        raise Unusual
    return str(etree.fromstring(b'<a b="%s"/>' % raw).get("b")) if "&" in text else text


class Shapes:
    def __init__(self, groups: Groups) -> None:
        self._groups = groups
        self._known: dict[int, list[_Shape]] = {}
        """By number of parts, the last used first."""
        self._count = 0
        self._compiled: list[_Shape] = []

    def describe(self, markup: bytes, arrays: int) -> Record:
        """`markup` is a whole record without its arrays' texts."""
        parts = markup.split(b'"')
        shape = self._find(parts, arrays)
        if shape.uses == COMPILE_AFTER and markup.startswith(b"<spectrum") and markup.count(b"<binary>") == arrays > 0:
            shape.compile(parts)
            self._compiled.append(shape)
        if len(self._compiled) > 1:
            self._compiled = sorted(self._compiled, key=lambda one: -one.uses)[:_MOST_COMPILED]
        return shape.fill([parts[at] for at in shape.slots.values()])

    def match(self, data: bytes, start: int) -> tuple[Record, list[bytes], int] | None:
        """The spectrum that comes next, its arrays' texts and its end, if it is whole and of a compiled shape."""
        for shape in self._compiled:
            at, values, texts = start, (), list[bytes]()
            for pattern in shape.patterns:
                if values:
                    end = data.find(b"<", at)
                    texts.append(data[at:end])
                    at = end if end >= 0 else len(data)
                if (found := pattern.match(data, at)) is None:
                    break
                values += found.groups()  # type: ignore[assignment]
                at = found.end()
            else:
                return shape.fill(values), texts, at
        return None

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
        return _Shape(fixed, fixed(parts), varying, record, {name: at for at, name in slots})
