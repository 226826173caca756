"""What a run's name suggests about its sample. A sample sheet always knows better."""

import re

_WORDS = {
    "double_blank": r"double ?blank|dbl ?bl(?:an)?k",
    "solvent": r"solvent|wash",
    "blank": r"blanks?|blk",
    "qc": r"[lmh]?qc|pool(?:ed)?",
    "standard": r"std|standard|cal|calib(?:rator|ration)?",
}


def guess_sample_type(run: str) -> str:
    """By whole words, so that ``QC17`` and ``SolventBlank_2`` count, and ``calcium`` does not."""
    words = re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])|(?<=QC)(?=[A-Za-z])", " ", run).lower()
    return next((kind for kind, pattern in _WORDS.items() if re.search(rf"\b(?:{pattern})\b", words)), "unknown")
