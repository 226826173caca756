"""What the name of a run or a group suggests. A sample type or a reference group that is given knows better."""

import re

_WORDS = {
    "double_blank": r"double ?blank|dbl ?bl(?:an)?k",
    "solvent": r"solvent|wash",
    "blank": r"blanks?|blk",
    "qc": r"[lmh]?qc|pool(?:ed)?",
    "standard": r"std|standard|cal|calib(?:rator|ration)?",
}
_CONTROL = re.compile(
    r"\b(controls?|ctrl|ctl|vehicle|untreated|unexposed|mock|sham|placebo)\b|^(wt|wild ?type|healthy)$"
)


def _words(name: str) -> str:
    return re.sub(r"[\W\d_]+|(?<=[a-z])(?=[A-Z])|(?<=QC)(?=[A-Za-z])", " ", name).lower().strip()


def is_control_group(group: str) -> bool:
    """``Vehicle`` and ``control_day1`` are. A positive control was exposed, and so may ``WT_dosed`` have been."""
    words = _words(group)
    return bool(_CONTROL.search(words)) and not re.search(r"\bpos(itive)?\b", words)


def guess_sample_type(run: str) -> str:
    """By whole words, so that ``QC17`` and ``SolventBlank_2`` count, and ``calcium`` does not."""
    words = _words(run)
    return next((kind for kind, pattern in _WORDS.items() if re.search(rf"\b(?:{pattern})\b", words)), "unknown")
