"""How an analysis asks for the scan types that it understands, and names the rest."""

from collections import defaultdict
from collections.abc import Collection, Sequence

from mzwatch.acquisition.model import ROLE_NAMES, Role, ScanType
from mzwatch.acquisition.modes import acquisition_of
from mzwatch.errors import InputError
from mzwatch.notices import listed, warn
from mzwatch.run import Run


def usable_types(
    run: Run, roles: Sequence[Role], analysis: str, *, expected: Collection[Role] = (), remedy: str = ""
) -> list[ScanType]:
    """The types of these roles. The others get a warning, unless they are `expected` beside them. If there is no
    usable type, the error names the acquisition."""
    acquisition = acquisition_of(run)
    usable = acquisition.of(*roles)
    if not usable:
        needed = " or ".join(ROLE_NAMES[role] for role in roles)
        problem = (
            f"it was acquired as {acquisition.description}, and has none of the {needed} scans that {analysis} needs"
        )
        raise InputError(problem, path=run.path, remedy=remedy or "Choose an analysis that suits it.")
    others = [one for one in acquisition.types if one.role not in (*roles, *expected, "uv")]
    left_out(run, others, f"{analysis} cannot use them")
    return usable


def left_out(run: Run, types: Sequence[ScanType], why: str) -> None:
    """Warn that these types are not used. `why` ends the sentence, after "because"."""
    by_role = defaultdict(list)
    for one in types:
        by_role[one.role].append(one)
    for role, alike in by_role.items():
        count = sum(len(one.rows) for one in alike)
        scans = f"{count} {ROLE_NAMES[role]} {'scan' if count == 1 else 'scans'}"
        warn(f"{run.name}: left out {scans} ({listed([one.name for one in alike], 4)}), because {why}.")
