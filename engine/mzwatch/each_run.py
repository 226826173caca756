"""The loop over an experiment's runs, which every analysis shares."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from mzwatch.analysis import Progress, part_of
from mzwatch.errors import AnalysisError, InputError, UnfinishedError
from mzwatch.notices import warn
from mzwatch.readers.names import run_name

Work = TypeVar("Work")


def each_run(
    inputs: Sequence[Path], work: Callable[[Path, Progress], Work], progress: Progress, *, step: str = ""
) -> dict[str, Work]:
    """Each usable run's `work`, by run name. An unusable run is left out and named, unless all of them are.

    Give the `step` a name if its outcome can be pickled, and depends on nothing but the run, the analysis's own
    settings and the files that they name: not on the other runs, the sample sheet or the review decisions. A growing
    pool then does it once for each run.
    """
    done: dict[str, Work] = {}
    faults: dict[str, InputError | AnalysisError] = {}
    for at, path in enumerate(inputs):
        try:
            done[run_name(path)] = work(path, part_of(progress, at / len(inputs), (at + 1) / len(inputs)))
        except UnfinishedError:
            raise
        except (InputError, AnalysisError) as error:
            if error.path and not Path(error.path).is_relative_to(path) and Path(error.path).parent != path.parent:
                raise  # the fault is in a file that the settings name
            faults[run_name(path)] = error
    if faults and not done:
        raise next(iter(faults.values()))
    for name, fault in faults.items():
        warn(f"{name} is left out: {fault.problem.rstrip('.')}. {fault.remedy}".strip())
    return done
