"""What a file's name says: its format and its run's name. Letter case never matters."""

import os
from pathlib import Path

_FORMATS = {
    "_mzxml.xml": "mzxml",
    "_mzdata.xml": "mzdata",
    ".mzdata.xml": "mzdata",
    ".mzml": "mzml",
    ".mzxml": "mzxml",
    ".mzdata": "mzdata",
    ".mgf": "mgf",
    ".raw": "raw",
    ".d": "d",
    ".wiff": "wiff",
    ".wiff2": "wiff",
    "_isos.csv": "isos",
    ".pek": "pek",
}
XML_FORMATS = ("mzml", "mzxml", "mzdata")
SPECTRA_FORMATS = (*XML_FORMATS, "mgf", "raw", "d", "wiff")


def _split(path: Path) -> tuple[str, str]:
    name = path.name[:-3] if path.name.lower().endswith(".gz") else path.name
    for ending, kind in _FORMATS.items():
        if name.lower().endswith(ending):
            return name[: -len(ending)] or name, kind
    stem = Path(name).stem  # a peak list may keep its run's whole name, as in x.mzML.txt
    return _split(Path(stem))[0] if stem.lower().endswith((".mzml", ".mzxml", ".raw")) and stem != name else stem, ""


def format_of(path: Path) -> str:
    """One of SPECTRA_FORMATS, "isos", "pek", or "" where the name does not tell."""
    return _split(path)[1]


def run_name(path: Path) -> str:
    """The name without its extensions. Bytes that are no UTF-8 are spelt out, so that the name can be stored."""
    return os.fsencode(_split(path)[0]).decode("utf-8", "backslashreplace")
