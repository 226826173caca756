"""The transitions of a large Skyline document, which it stores as a protocol buffer in base64."""

import base64
import math
import struct
from collections.abc import Iterator
from typing import Any

_ION_TYPES = ("", "a", "b", "c", "x", "y", "z", "precursor", "custom", "zh", "zhh")
_NAME, _REPORTER, _ISOTOPE, _ORDINAL, _CHARGE, _LOST, _MZ, _TYPE, _LIBRARY, _NOT_QUANTITATIVE = (
    6,
    7,
    9,
    13,
    15,
    17,
    20,
    24,
    25,
    31,
)
"""Field numbers of the message Transition in SkylineDocument.proto."""
_DAMAGED = "its transition_data is damaged"


def compact_transitions(text: str) -> list[dict[str, Any]]:
    """Raises ValueError for damaged data. A field that is absent is 0."""
    try:
        return [_transition(dict(_fields(value))) for number, value in _fields(base64.b64decode(text)) if number == 1]
    except (IndexError, TypeError, AttributeError, struct.error, ValueError):
        raise ValueError(_DAMAGED) from None


def _transition(fields: dict[int, Any]) -> dict[str, Any]:
    def signed(number: int) -> float:
        zigzag = fields.get(number, 0)
        return float((zigzag >> 1) ^ -(zigzag & 1))

    def inner(number: int) -> dict[int, Any]:
        return dict(_fields(fields.get(number, b"")))

    return {
        "kind": _ION_TYPES[fields.get(_TYPE, 0)],
        "ordinal": signed(_ORDINAL),
        "charge": signed(_CHARGE) or math.nan,
        "product_mz": float(fields.get(_MZ, math.nan)),
        "lost_da": float(fields.get(_LOST, 0)),
        "isotope_index": signed(_ISOTOPE),
        "name": (inner(_NAME) or inner(_REPORTER)).get(1, b"").decode(),
        "intensity": float(inner(_LIBRARY).get(2, math.nan)),
        "quantitative": not fields.get(_NOT_QUANTITATIVE),
    }


def _fields(message: bytes) -> Iterator[tuple[int, Any]]:
    """Each field's number and value: a whole number, a float or bytes."""
    at = 0
    while at < len(message):
        key, at = _varint(message, at)
        value: Any
        if key & 7 in (1, 5):
            layout = "<d" if key & 7 == 1 else "<f"
            (value,), at = struct.unpack_from(layout, message, at), at + struct.calcsize(layout)
        else:
            value, at = _varint(message, at)
            if key & 7 == 2 and at + value <= len(message):
                value, at = message[at : at + value], at + value
            elif key & 7:
                raise ValueError(_DAMAGED)
        yield key >> 3, value


def _varint(message: bytes, at: int) -> tuple[int, int]:
    value = 0
    for place in range(10):
        value |= (message[at + place] & 127) << 7 * place
        if message[at + place] < 128:
            return value, at + place + 1
    raise ValueError(_DAMAGED)
