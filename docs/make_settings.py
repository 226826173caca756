"""Write settings.md from the models that validate the settings."""

import json
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from mzwatch.analyses import BUILT_IN, find_analysis
from mzwatch.quant.settings import StudySettings
from mzwatch_daemon.profiles import Alerts, Config, Instrument, Limit, Retention, Step

PAGE = Path(__file__).with_name("settings.md")
_SECTIONS: dict[str, type[BaseModel]] = {
    "The top level": Config,
    "`[alerts]`": Alerts,
    "`[retention]`": Retention,
    "`[instruments.NAME]`": Instrument,
    "`[[instruments.NAME.analyses]]`": Step,
    "`[instruments.NAME.analyses.limits.METRIC]`": Limit,
}
_TYPES = {"bool": "true or false", "int": "integer", "float": "number", "Path": "path", "date": "date"}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}
_UNBOUNDED = 1e6
"""Bounds from here on only guard against overflow, and are not worth a reader's time."""
_HEAD = """# Settings

<!-- Written by `make docs` from the settings models. Change those, not this page. -->

An analysis's setting `foo_bar` is that key in a profile, `--foo-bar` in `mzwatch run` (repeat the flag for a list), and
that keyword in Python. In a profile, relative paths start at its folder.
"""
_ALSO = "It also takes the settings of [samples and study](#samples-and-study).\n"
_ENVIRONMENT = """## Environment

| variable | meaning |
| --- | --- |
| `MZWATCH_CONFIG` | The configuration, where `--config` is not given. |
| `MZWATCH_THREADS` | Threads for one analysis. By default, all cores. |
| `MZWATCH_CACHE_DIR` | Where search indexes are kept. By default the user's cache folder. It can be emptied. |
| `NO_COLOR` | No colour in the terminal. |
"""


def _kind(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _kind(arguments[0])
    if origin is Literal:
        return ", ".join(f"`{choice}`" for choice in arguments)
    if origin in (Union, types.UnionType):
        return " or ".join(dict.fromkeys(_kind(one) for one in arguments if one is not type(None)))
    if origin in (tuple, list):
        return f"list of {_kind(arguments[0])}"
    if origin is dict or (origin is None and issubclass(annotation, BaseModel)):
        return "table"
    return _TYPES.get(annotation.__name__, "text")


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value in (None, (), "", {}) or isinstance(value, BaseModel):
        return ""
    text = json.dumps(value, default=str)
    return f"`{text}`" if len(text) < 80 else ""


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _is_shared(model: type[BaseModel], name: str) -> bool:
    """Whether an analysis has this setting from the study, unchanged."""
    shared = StudySettings.model_fields.get(name)
    return issubclass(model, StudySettings) and bool(shared) and repr(shared) == repr(model.model_fields[name])


def _rows(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        if model not in (StudySettings, *_SECTIONS.values()) and _is_shared(model, name):
            continue
        bounds = [
            f"{sign} {getattr(rule, key):g}"
            for rule in field.metadata
            for key, sign in _BOUNDS.items()
            if getattr(rule, key, _UNBOUNDED) < _UNBOUNDED
        ]
        meaning = " ".join((field.description or "").split()).replace("|", r"\|")
        yield f"| `{prefix}{name}` | {', '.join([_kind(field.annotation), *bounds])} | {_default(field)} | {meaning} |"
        for inner in _models_in(field.annotation):
            if inner not in _SECTIONS.values():
                yield from _rows(inner, f"{prefix}{name}.")


def page() -> str:
    sections = _SECTIONS | {f"`{name}`": find_analysis(name).settings for name in BUILT_IN}
    sections["Samples and study"] = StudySettings
    head = ["| key | value | default | meaning |", "| --- | --- | --- | --- |"]
    tables = []
    for title, model in sections.items():
        also = [_ALSO] if issubclass(model, StudySettings) and model is not StudySettings else []
        rows = list(_rows(model))
        tables.append("\n".join([f"## {title}", "", *also, *(head if rows else []), *rows, ""]))
    return "\n".join([_HEAD, *tables, _ENVIRONMENT])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
