"""The fast way through an mzML file.

Records are cut out of the text and read by their shape (see `mzml_shapes`). All that lies between them is still parsed
as XML. Whatever is unusual or broken raises `Unusual`, and the caller starts again with the plain parser, which also
words the error.
"""

import re
from collections.abc import Iterator

from lxml import etree

from mzwatch import limits
from mzwatch.readers.mzml_shapes import Entry, Shapes, Unusual
from mzwatch.readers.mzml_terms import Groups, read_group
from mzwatch.readers.xml import Element, local_name, new_parser

_OPENING = re.compile(rb"<(spectrum|chromatogram)\s")
_DECLARED = re.compile(
    rb"(?:\xef\xbb\xbf)?(?:<\?xml(?![^>]*encoding)|<\?xml[^>]*encoding=.(?i:utf-8|iso-8859-1)|\s*<[im])"
)
_LISTS = {b"spectrum": "spectrumList", b"chromatogram": "chromatogramList"}
_BLOCK_BYTES = 3 * limits.MIB
_MOST_MARKUP_BYTES = 4 * limits.XML_RECORD_MARKS
"""Less than this cannot pass the limit, since no tag is shorter than four bytes."""


class Scanner:
    def __init__(self, chunks: Iterator[bytes], *, to_end: bool = True) -> None:
        """Unless they go `to_end`, the chunks end between two spectra."""
        self.declared: dict[str, str] = {}
        self._chunks, self._to_end = chunks, to_end
        self._frame = new_parser()
        self._bytes = self._frame_bytes = 0
        self._open: list[str] = []
        self._groups: Groups = {}
        self._shapes = Shapes(self._groups)

    def records(self) -> Iterator[tuple[str, list[Entry]]]:
        """Records of one tag, some megabytes at a time."""
        # Once glibc has freed a block this large, it keeps smaller ones for reuse instead of faulting them in anew.
        bytes(8 * _BLOCK_BYTES)
        try:
            yield from self._scan()
            if self._to_end:
                self._frame.close()
            elif self._open[-1:] != ["spectrumList"]:
                raise Unusual
        except etree.XMLSyntaxError:
            raise Unusual from None

    def _scan(self) -> Iterator[tuple[str, list[Entry]]]:
        data, at, spectra = self._more(b""), 0, list[Entry]()
        if not _DECLARED.match(data):
            raise Unusual
        handed_on = 0
        while True:
            if self._bytes - handed_on > _BLOCK_BYTES:
                yield "spectrum", spectra
                spectra, handed_on = [], self._bytes
            opening = _OPENING.search(data, at)
            if opening is None:
                keep = max(at, len(data) - 16)
                self._between(data[at:keep])
                rest = data[keep:]
                data, at = self._more(rest), 0
                if len(data) == len(rest):
                    self._between(rest)
                    yield "spectrum", spectra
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
            entry = *self._shapes.describe(markup, len(texts)), texts
            if tag == b"chromatogram":
                yield "chromatogram", [entry]
            else:
                spectra.append(entry)
                at = self._shapes.match(data, at, spectra)

    def _more(self, rest: bytes) -> bytes:
        """`rest` and at least as much again, so that a long record is searched only a few times."""
        pieces, size = [rest], 0
        while size <= len(rest) and (chunk := next(self._chunks, b"")):
            if b"\0" in chunk:
                raise Unusual
            pieces.append(chunk)
            size += len(chunk)
        self._bytes += size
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
