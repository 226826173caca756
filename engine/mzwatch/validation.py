"""pydantic's findings, reworded for the person who typed the settings."""

from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from mzwatch.errors import ConfigError, suggest


def explain(error: ValidationError, model: type[BaseModel], source: Path | None, place: str = "") -> ConfigError:
    """The most telling finding. An unknown key goes first, since a misspelt key also leaves the right one missing."""
    finding = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    steps = finding["loc"]
    key = (place + "".join(f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in steps)).lstrip(".")
    if finding["type"] == "extra_forbidden":
        remedy = suggest(str(steps[-1]), _model_at(model, steps[:-1]).model_fields)
        return ConfigError("there is no such key", path=source, place=key, remedy=remedy)
    if finding["type"] == "missing":
        field = _model_at(model, steps[:-1]).model_fields.get(str(steps[-1]))
        remedy = f"Add it: {' '.join(field.description.split())}" if field and field.description else "Add it."
        return ConfigError("this setting is required", path=source, place=key, remedy=remedy)
    problem = finding["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    problem = problem.replace("a valid tuple", 'a list, such as ["a", "b"]').replace("Tuple", "the list")
    given = finding["input"]
    if finding["type"] != "value_error" and isinstance(given, int | float | str) and "://" not in str(given):
        problem += f", not {given!r}"  # URLs are left out, because alert URLs hold secrets
    return ConfigError(problem, path=source, place=key)


def _model_at(model: type[BaseModel], steps: tuple[int | str, ...]) -> type[BaseModel]:
    for step in steps:
        if isinstance(step, str) and step in model.model_fields:
            model = _model_in(model.model_fields[step].annotation) or model
    return model


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if not get_args(annotation) and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model_in, get_args(annotation))), None)
