"""The fast way through an mzML file.

A file's spectra are written from a few templates and differ only in their attribute values and arrays. So each record
is split at its quotation marks, and only the first of each shape goes through the XML parser; the others are read by
position. All that lies between records is still parsed as XML. Whatever is unusual or broken raises `Unusual`, and the
caller starts again with the plain parser, which also words the error.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any

from lxml import etree

from mzwatch import limits
from mzwatch.readers.mzml_terms import Groups, Record, describe, read_group
from mzwatch.readers.source import chunks
from mzwatch.readers.xml import Element, local_name, new_parser

_OPENING = re.compile(rb"<(spectrum|chromatogram)\s")
_VARIES = re.compile(rb"\s(value|id|index|spectrumRef|\w+Length|externalSpectrumID|spotID|scanNumber|nativeID)=\Z")
_DECLARED = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:<\?xml(?![^>]*encoding)|<\?xml[^>]*encoding=.(?i:utf-8|iso-8859-1)|\s*<[im])"
)
_LISTS = {b"spectrum": "spectrumList", b"chromatogram": "chromatogramList"}
_SLOT = "\ue000"
_MOST_SHAPES = 2_000
_MOST_MARKUP_BYTES = 4 * limits.XML_RECORD_MARKS
"""Less than this cannot pass the limit, since no tag is shorter than four bytes."""


class Unusual(Exception):
    """The file needs the plain parser."""


@dataclass(frozen=True)
class _Shape:
    """A record's description, with positions in the split text in place of the values that vary."""

    record: Record
    constants: dict[str, str]
    names: tuple[str, ...]
    pick: Callable[[list[bytes]], Any]

    def fill(self, parts: list[bytes]) -> Record:
        record = self.record
        values = dict(zip(self.names, self.pick(parts), strict=True))
        values.update(self.constants)
        for name in ("id", "filter", "parent"):
            if isinstance(text := values.get(name), bytes):
                values[name] = _text(text)
        return Record(values, record.flags, record.arrays, record.windows, record.ions)


def _slot(value: Any) -> int | None:
    return int(value[1:]) if isinstance(value, str) and value.startswith(_SLOT) else None


def _text(raw: bytes) -> str:
    if not raw.isascii() or b"<" in raw:
        raise Unusual
    return str(etree.fromstring(b'<a b="%s"/>' % raw).get("b")) if b"&" in raw else raw.decode()


class Scanner:
    def __init__(self, path: Path, report: Callable[[float], None] | None) -> None:
        self.declared: dict[str, str] = {}
        self._chunks = chunks(path, report)
        self._frame = new_parser()
        self._frame_bytes = 0
        self._open: list[str] = []
        self._groups: Groups = {}
        # By number of parts: a getter for the parts that are fixed, what it must get, and the shape. Last used first.
        self._shapes: dict[int, list[tuple[Callable[[list[bytes]], Any], Any, _Shape]]] = {}
        self._shape_count = 0

    def records(self) -> Iterator[tuple[str, Record, list[bytes]]]:
        """Each record's tag, description and base64 texts."""
        try:
            yield from self._scan()
            self._frame.close()
        except etree.XMLSyntaxError:
            raise Unusual from None

    def _scan(self) -> Iterator[tuple[str, Record, list[bytes]]]:
        data, at = self._more(b""), 0
        if not _DECLARED.match(data):
            raise Unusual
        while True:
            opening = _OPENING.search(data, at)
            if opening is None:
                keep = max(at, len(data) - 16)
                self._between(data[at:keep])
                rest = data[keep:]
                data, at = self._more(rest), 0
                if len(data) == len(rest):
                    self._between(rest)
                    return
                continue
            start, tag = opening.start(), opening[1]
            if start > at and not data[at:start].isspace():
                self._between(data[at:start])
            if self._open[-1:] != [_LISTS[tag]]:
                raise Unusual
            while (found := _cut(data, start, tag)) is None:
                rest = data[start:]
                data, start = self._more(rest), 0
                if len(data) == len(rest) or len(data) > limits.XML_RECORD_BYTES // 8:
                    raise Unusual
            markup, texts, at = found
            if len(markup) > _MOST_MARKUP_BYTES:
                raise Unusual
            parts = markup.split(b'"')
            yield tag.decode(), self._shape(parts, len(texts)).fill(parts), texts

    def _more(self, rest: bytes) -> bytes:
        """`rest` and at least as much again, so that a long record is searched only a few times."""
        pieces, size = [rest], 0
        while size <= len(rest) and (chunk := next(self._chunks, b"")):
            if b"\0" in chunk:
                raise Unusual
            pieces.append(chunk)
            size += len(chunk)
        data = b"".join(pieces)
        if b"!" in data and b"<!" in data:  # comments, CDATA and DTDs can hide or fake a record
            raise Unusual
        return data

    def _between(self, text: bytes) -> None:
        self._frame.feed(text)
        for event, element in self._frame.read_events():
            name = local_name(element)
            if event == "end":
                self._open.pop()
                self._close(name, element)
                continue
            if name in ("spectrum", "chromatogram") or len(self._open) >= limits.XML_DEPTH:
                raise Unusual
            if not self._open and name not in ("mzML", "indexedmzML"):
                raise Unusual
            self._open.append(name)
            if name in _LISTS.values():
                self.declared[name] = element.get("count")
        self._frame_bytes += len(text)
        if self._frame_bytes > _MOST_MARKUP_BYTES:
            raise Unusual

    def _close(self, name: str, element: Element) -> None:
        if name == "referenceableParamGroup":
            self._groups[element.get("id")] = read_group(element)
        elif name == "offset" and (previous := element.getprevious()) is not None:
            element.getparent().remove(previous)
            self._frame_bytes = 0

    def _shape(self, parts: list[bytes], arrays: int) -> _Shape:
        known = self._shapes.setdefault(len(parts), [])
        for at, (fixed, expected, shape) in enumerate(known):
            if fixed(parts) == expected:
                if at:
                    known.insert(0, known.pop(at))
                return shape
        self._shape_count += 1
        if self._shape_count > _MOST_SHAPES or len(known) > 50:
            raise Unusual
        varying = {at for at in range(1, len(parts), 2) if _VARIES.search(parts[at - 1])}
        fixed = itemgetter(*(at for at in range(len(parts)) if at not in varying))
        known.insert(0, (fixed, fixed(parts), self._learn(parts, varying, arrays)))
        return known[0][2]

    def _learn(self, parts: list[bytes], varying: set[int], arrays: int) -> _Shape:
        if any(b"'" in part for part in parts[::2]):
            raise Unusual
        marked = [f"{_SLOT}{at}".encode() if at in varying else part for at, part in enumerate(parts)]
        element = etree.fromstring(b'"'.join(marked))
        if len(element.findall(".//binary")) != arrays or len(element.findall(".//binaryDataArray")) != arrays:
            raise Unusual
        record = describe(element, self._groups)
        slots = {name: slot for name, value in record.values.items() if (slot := _slot(value)) is not None}
        if len(slots) < 2:
            raise Unusual
        constants = {name: value for name, value in record.values.items() if name not in slots}
        return _Shape(record, constants, tuple(slots), itemgetter(*slots.values()))


def _cut(data: bytes, start: int, tag: bytes) -> tuple[bytes, list[bytes], int] | None:
    """The record at `start` as markup without its base64, the base64 texts, and its end; None if incomplete."""
    closing = b"</%s>" % tag
    end = data.find(closing, start)
    if end < 0:
        return None
    markup, texts = [], []
    while (opening := data.find(b"<binary>", start, end)) >= 0:
        markup.append(data[start : opening + 8])
        start = data.find(b"<", opening + 8)
        texts.append(data[opening + 8 : start])
    markup.append(data[start : end + len(closing)])
    joined = b"".join(markup)
    if not texts:
        texts = [b""] * joined.count(b"<binaryDataArray ")
    return joined, texts, end + len(closing)
