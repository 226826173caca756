"""Warnings from deep inside an analysis, such as a table's unused column, which reach its Result by themselves."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("notices", default=None)


def warn(sentence: str) -> None:
    """Add a warning to the result that is being made. Outside `collected_warnings` nobody listens."""
    if (found := _collected.get()) is not None and sentence not in found:
        found.append(sentence)


def listed(names: Iterable[object], most: int = 6) -> str:
    """For a sentence: "a, b, c", or the first few "and 20 more"."""
    texts = list(map(str, names))
    return (
        ", ".join(texts) if len(texts) <= most else f"{', '.join(texts[: most - 1])} and {len(texts) - most + 1} more"
    )


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """The sentences given to `warn` meanwhile, each once."""
    token = _collected.set(found := list[str]())
    try:
        yield found
    finally:
        _collected.reset(token)
