"""Run an analysis and record where its result came from."""

import os
import time
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from mzwatch import __version__
from mzwatch.analyses import find_analysis
from mzwatch.analysis import Analysis, Progress, Settings, no_progress, part_of
from mzwatch.errors import ConfigError, InputError, PassingError
from mzwatch.notices import collected_warnings
from mzwatch.readers.members import checksum, fingerprint, members
from mzwatch.readers.names import run_name
from mzwatch.readers.text import SAVE_AS_UTF8, doubtful_code_pages
from mzwatch.results.folder import check_destination, write_result
from mzwatch.results.model import Provenance, Result

PathLike = str | os.PathLike[str]


def analyse(
    kind: str,
    inputs: PathLike | Sequence[PathLike],
    /,
    *,
    out: PathLike | None = None,
    progress: Progress = no_progress,
    **settings: Any,
) -> Result:
    """Run the analysis `kind` on one run, or on several as one experiment. With `out`, also write its folder."""
    analysis = find_analysis(kind)
    paths = [Path(inputs)] if isinstance(inputs, str | os.PathLike) else [Path(path) for path in inputs]
    return execute(analysis, paths, analysis.settings.parse(settings), Path(out) if out else None, progress)


def execute(
    analysis: Analysis, inputs: Sequence[Path], settings: Settings, out: Path | None, progress: Progress = no_progress
) -> Result:
    """`analyse`, for settings that are already validated."""
    inputs = [path.absolute() for path in inputs or settings.default_inputs()]
    _check_names(inputs)
    if out:
        check_destination(out)
    started = time.perf_counter()
    sources = [*inputs, *settings.named_files()]
    before = [fingerprint(path) for path in sources]
    with doubtful_code_pages() as doubtful, collected_warnings() as noticed:
        result = analysis.load()(inputs, settings, part_of(progress, 0, 0.92))
    for path in doubtful:
        problem = "is neither Unicode nor in a Western code page, so names from it may be garbled"
        result.warnings.append(f"{path.name} {problem}. {SAVE_AS_UTF8}")
    result.warnings = list(dict.fromkeys(result.warnings + noticed))
    result.provenance = Provenance(
        analysis=analysis.name,
        product_version=__version__,
        created=datetime.now(UTC).isoformat(timespec="seconds"),
        seconds=round(time.perf_counter() - started, 3),
        inputs=[{"run": run_name(run), **describe_file(member)} for run in inputs for member in members(run)],
        settings=settings.model_dump(mode="json") | result.resolved,
        settings_files=[describe_file(path) for path in settings.named_files()],
    )
    for path, seen in zip(sources, before, strict=True):
        if fingerprint(path) != seen:
            raise PassingError("it changed while it was read", path=path, remedy="Try again once it is finished.")
    if out:
        progress(0.93, "writing the result")
        write_result(result, out)
    progress(1.0, "finishing")
    return result


def describe_file(path: Path) -> dict[str, Any]:
    return {"path": str(path), "sha256": checksum(path)}


def _check_names(inputs: Sequence[Path]) -> None:
    if not inputs:
        raise ConfigError("no input was given", remedy="Name at least one run.")
    name, count = Counter(map(run_name, inputs)).most_common(1)[0]
    if count > 1:
        twins = " and ".join(str(path) for path in inputs if run_name(path) == name)
        raise InputError(f"{twins} would share the run name '{name}'", remedy="Leave one out, or rename it.")
