"""What passes between the scheduler and a worker, wherever it runs. All of it is plain JSON."""

import hashlib
import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

Fault = Literal["", "bad", "passing", "output", "unfinished", "acquiring", "changed"]
CONNECTING = "connecting"
"""An executor's `problem` before it knows whether it has one."""


@dataclass(frozen=True)
class Source:
    path: str
    fingerprint: str
    converted_dir: str = ""
    """Where its conversion is kept, or empty if it needs none."""


@dataclass(frozen=True)
class Order:
    job_id: int
    kind: str
    settings: dict[str, Any]
    config: str
    """Relative paths in the settings start at this file."""
    sources: Sequence[Source]
    pooled: bool
    result_dir: str
    queued: float
    converter: Sequence[str]
    converter_minutes: float
    time_limit_minutes: float
    memory_limit_mb: float | None

    @classmethod
    def from_json(cls, values: dict[str, Any]) -> "Order":
        fields = dict(values)
        fields["sources"] = [Source(**source) for source in values["sources"]]
        return cls(**fields)


@dataclass(frozen=True)
class Report:
    """A line for the job's log, a step of progress, or with `ended` its outcome."""

    job_id: int
    log: str = ""
    progress: float | None = None
    step: str = ""
    ended: bool = False
    draft: str = ""
    """The finished result under its temporary name. Only the daemon gives it its real one."""
    fault: Fault = ""
    error: str = ""


class Executor(Protocol):
    """Runs orders, and hands their Reports to the function that it was made with."""

    problem: str
    """Why no job can start at present, or empty."""

    def start(self, order: Order) -> None: ...

    def stop(self, job_id: int) -> None:
        """No Report of that attempt counts after this."""

    def tend(self, expected: Collection[str], workers: int) -> None:
        """Enforce limits, and get ready for jobs of the `expected` kinds. Called a few times a second."""

    def close(self) -> None: ...


def settings_digest(settings: dict[str, Any], checksums: Sequence[str]) -> str:
    """Stands for the settings with the content of the files that they name."""
    return hashlib.sha256(json.dumps([settings, list(checksums)], sort_keys=True).encode()).hexdigest()
