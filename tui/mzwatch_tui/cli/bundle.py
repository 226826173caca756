"""mzwatch bundle."""

from functools import partial
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from mzwatch_tui.cli.new_files import require_new, write_whole
from mzwatch_tui.cli.output import say


def bundle(
    result: Annotated[Path, Parameter(help="A result's folder.")],
    /,
    *,
    out: Annotated[Path, Parameter(help="A new .zip file.")],
) -> None:
    from mzwatch.results.bundle import write_bundle

    require_new(out)
    write_whole(out, partial(write_bundle, result))
    say(f"{out} has the report, a workbook and the tables.")
