"""report.html."""

from pathlib import Path

from mzwatch.results.model import Result


def write_report(result: Result, path: Path) -> None:
    path.write_text("")
