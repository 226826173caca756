"""One job, inside a worker: convert, analyse, and write the result under a temporary name."""

import secrets
import shutil
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path

from mzwatch import errors
from mzwatch.analyses import find_analysis
from mzwatch.execute import describe_file, execute
from mzwatch.readers.members import companions, fingerprint, members
from mzwatch.readers.names import run_name
from mzwatch.results.folder import fill_folder, flush_folder
from mzwatch.results.model import Result
from mzwatch_daemon.jobs.converter import converted
from mzwatch_daemon.jobs.destinations import draft_prefix
from mzwatch_daemon.jobs.orders import Fault, Order, Report, Source
from mzwatch_daemon.watching.readiness import is_marked_corrupt

Send = Callable[[Report], None]
_FAULTS: dict[type[Exception], Fault] = {
    errors.AcquiringError: "acquiring",
    errors.UnfinishedError: "unfinished",
    errors.OutputError: "output",
    errors.PassingError: "passing",
    errors.MzwatchError: "bad",
    OSError: "passing",
}


def warm_up(kinds: Sequence[str]) -> None:
    """Import what the coming jobs need while their files still settle. A fault will show in the job itself."""
    with suppress(Exception):
        for kind in kinds:
            find_analysis(kind).load()
        import_module("mzwatch.results.report")


def perform(order: Order, send: Send) -> Report:
    folder = Path(order.result_dir)
    draft = folder.with_name(draft_prefix(order.job_id) + secrets.token_hex(4))
    try:
        _check_unchanged(order.sources)
        with errors.writing(folder):
            draft.mkdir(parents=True)  # first, so that a read-only disk shows before the work is done
        result = _analyse(order, send)
        send(Report(order.job_id, progress=0.93, step="writing the result"))
        with errors.writing(folder):
            fill_folder(result, draft)
            flush_folder(draft)
        _check_unchanged(order.sources)
    except Exception as error:
        shutil.rmtree(draft, ignore_errors=True)
        return _failure(order, error, send)
    for warning in result.warnings:
        send(Report(order.job_id, log=f"warning: {warning}"))
    return Report(order.job_id, ended=True, draft=str(draft))


def _check_unchanged(sources: Sequence[Source]) -> None:
    for source in sources:
        if fingerprint(Path(source.path)) != source.fingerprint:
            raise errors.PassingError("it changed after it was queued", path=source.path)


def _failure(order: Order, error: Exception, send: Send) -> Report:
    try:
        _check_unchanged(order.sources)
    except errors.MzwatchError as change:  # whatever went wrong, that is the cause
        return Report(order.job_id, ended=True, fault="changed", error=str(change))
    fault: Fault = next((fault for kind, fault in _FAULTS.items() if isinstance(error, kind)), "bad")
    message = str(error)
    if isinstance(error, MemoryError):
        message = "The machine ran out of memory. Lower `workers`, or use a larger machine."
    elif not isinstance(error, errors.MzwatchError):
        send(Report(order.job_id, log="".join(traceback.format_exception(error))))
        message = f"Unexpected {type(error).__name__}: {error}. The job's log has the details; please report it."
    return Report(order.job_id, ended=True, fault=fault, error=message)


def _analyse(order: Order, send: Send) -> Result:
    """A pool goes on without a member that is bad input, and says so."""
    analysis = find_analysis(order.kind)
    try:
        settings = analysis.settings.parse(order.settings, source=Path(order.config))
    except errors.ConfigError as error:  # it was valid when it was loaded, so a file that it names has gone
        raise errors.PassingError(str(error)) from None
    sources, left_out = list(order.sources), []
    inputs: dict[Source, Path] = {}

    def progress(fraction: float, step: str) -> None:
        send(Report(order.job_id, progress=fraction * 0.92, step=step))

    while True:
        try:
            for source in sources:
                inputs[source] = inputs.get(source) or _readable(source, order, send)
            result = execute(analysis, [inputs[source] for source in sources], settings, None, progress)
            break
        except (errors.InputError, errors.AnalysisError) as error:
            if not order.pooled or not error.path or len(sources) == 1:
                raise
            bad = [s for s in sources if _is_part(Path(error.path), Path(s.path), inputs.get(s))]
            if not bad:
                raise
            sources.remove(bad[0])
            left_out.append(f"Left out of the pool: {error}")
    result.warnings[:0] = left_out
    assert result.provenance
    for original in (Path(source.path) for source in sources if source.converted_dir):
        described = ({"run": run_name(original), **describe_file(member)} for member in members(original))
        result.provenance.inputs.extend(described)
    return result


def _is_part(path: Path, *runs: Path | None) -> bool:
    return any(run and (path.is_relative_to(run) or path in companions(run, [path.name])) for run in runs)


def _readable(source: Source, order: Order, send: Send) -> Path:
    if is_marked_corrupt(source.path):
        problem = "the instrument's software marked this acquisition as corrupted"
        raise errors.InputError(problem, path=source.path, remedy="Acquire the sample again.")
    return converted(source, order, send) if source.converted_dir else Path(source.path)
