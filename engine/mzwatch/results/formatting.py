"""Values as people read them. A number's format follows from the words in its column's or metric's name."""

import math
import re
from functools import cache

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_DECIMALS = (
    ({"ppm"}, 2),
    ({"percent", "pct", "rsd", "ms"}, 1),
    ({"mz", "mass", "da", "q1", "q3", "mw"}, 5),
    ({"net"}, 4),
    ({"rt", "min", "minutes"}, 3),
)
_PROBABILITIES = {"q", "fdr", "pep", "p", "qvalue"}
_IDENTIFIERS = {"id", "index", "scan", "line", "seed"}


def printable(text: str) -> str:
    """Control characters spelt out, so that text from a file cannot steer a terminal."""
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


@cache
def _words(name: str) -> frozenset[str]:
    return frozenset(re.split(r"[^a-z0-9]+", name.lower().replace("m/z", "mz")))


def format_value(name: str, value: object) -> str:
    """m/z and masses get 5 decimals, ppm 2, minutes 3, q-values 2 digits, and other numbers 4 digits."""
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, str):
        return printable(value)
    if not isinstance(value, int | float) or math.isnan(value):
        return ""
    words = _words(name)
    if isinstance(value, int):
        return str(int(value)) if words & _IDENTIFIERS else f"{value:,}"
    if words & _PROBABILITIES:
        return "0" if value == 0 else f"{value:.1e}" if abs(value) < 0.001 else f"{value:.4f}"
    if not words & {"score", "intensity", "area", "height", "abundance", "per"} and abs(value) < 1e7:
        for keys, decimals in _DECIMALS:
            if words & keys:
                return f"{value:.{decimals}f}"
    if value.is_integer() and words & _IDENTIFIERS:
        return str(int(value))
    if 1e3 <= abs(value) < 1e6:
        return f"{value:,.0f}"
    if abs(value) >= 1e6:
        return f"{value:.3e}"
    return f"{value:.0f}" if value.is_integer() else f"{value:#.4g}".removesuffix(".")
