"""What a run's name says of its sample, where no sheet does."""

import re
from pathlib import Path
from typing import Literal

from mzwatch.readers.names import run_name

SampleType = Literal["unknown", "blank", "double_blank", "solvent", "qc", "standard"]
BLANK_TYPES = ("blank", "double_blank", "solvent")
_WORDS = {
    "double_blank": r"d(ou)?ble?[ _-]?bl(an)?k",
    "solvent": r"(?<![a-z])(solvent|wash)(?![a-z])",
    "blank": r"blank|(?<![a-z])blk(?![a-z])",
    "qc": r"(?<![a-z])[lmh]?qc(?![a-z])",
    "standard": r"(?<![a-z])(std|standard|cal)(?![a-z])",
}


def run_key(path: str) -> str:
    """A run's name, as sheets and other forms of the same acquisition are matched to it."""
    return run_name(Path(path)).casefold()


def type_by_name(key: str) -> str:
    return next((kind for kind, words in _WORDS.items() if re.search(words, key)), "unknown")
