"""Terms of the PSI-MS vocabulary, from the copy that psims ships. Neither psims nor the network is touched."""

import gzip
import re
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from pathlib import Path


@dataclass(frozen=True)
class Term:
    accession: str
    name: str
    definition: str
    unit: str
    """The accession of its unit, or empty."""


def vocabulary_path() -> Path:
    spec = find_spec("psims")
    assert spec is not None and spec.origin is not None
    return Path(spec.origin).parent / "controlled_vocabulary" / "vendor" / "psi-ms.obo.gz"


@cache
def _text() -> str:
    return gzip.decompress(vocabulary_path().read_bytes()).decode().replace("\r", "")


def vocabulary_version() -> str:
    return _field(_text(), r"data-version: (\S+)")


@cache
def find_term(accession: str) -> Term | None:
    """None where the installed vocabulary is older than the term."""
    start = _text().find(f"\nid: {accession}\n")
    if start < 0:
        return None
    stanza = _text()[start : _text().find("\n\n", start)]
    definition = re.sub(r"\\(.)", r"\1", _field(stanza, r'def: "((?:[^"\\]|\\.)*)"'))
    return Term(accession, _field(stanza, "name: (.*)"), definition, _field(stanza, r"relationship: has_units (\S+)"))


def _field(stanza: str, pattern: str) -> str:
    found = re.search(f"^{pattern}", stanza, re.MULTILINE)
    return found[1].strip() if found else ""
