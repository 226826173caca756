"""mzwatch boundaries."""

from pathlib import Path

from mzwatch_tui.cli.output import say


def boundaries(result: Path, /, *, out: Path) -> None:
    """Write a result's peaks as the file that Skyline reads with File, Import, Peak Boundaries.

    To go the other way, give Skyline's file to the analysis as --decisions.

    Parameters
    ----------
    result
        A result folder.
    out
        A new file, such as peak_boundaries.csv.
    """
    from mzwatch.results.stored import StoredResult
    from mzwatch.review.skyline import write_boundaries

    say(f"Wrote {write_boundaries(StoredResult(result), out):,} peaks to {out}.")
