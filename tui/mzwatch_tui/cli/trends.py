"""mzwatch trends."""

import sys
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from mzwatch.results.formatting import printable
from mzwatch.results.tsv import defuse
from mzwatch_daemon.config_file import state_dir_of
from mzwatch_daemon.ledger import control, views
from mzwatch_daemon.ledger.store import Ledger
from mzwatch_daemon.ledger.trends import COLUMNS, period, table_rows
from mzwatch_tui.cli.control import InstrumentName
from mzwatch_tui.cli.new_files import require_new, write_whole
from mzwatch_tui.cli.options import DEFAULT_CONFIG, ConfigFile, chosen, time_of


def trends(
    instrument: InstrumentName,
    /,
    *,
    analysis: str | None = None,
    metric: str | None = None,
    since: str | None = None,
    before: str | None = None,
    out: Path | None = None,
    config: ConfigFile = DEFAULT_CONFIG,
) -> None:
    """Export an instrument's trends: a row for each run and metric, with its limits, verdict and events.

    Parameters
    ----------
    analysis
        Only this one.
    metric
        Only this one.
    since
        Only runs acquired from this day on, as 2026-03-31.
    before
        Only runs acquired before this day.
    out
        A new .tsv or .csv file. By default the table is printed.
    """
    start, end = (time_of(text, flag) if text else None for text, flag in ((since, "--since"), (before, "--before")))
    if out:
        require_new(out)
    with Ledger.open(state_dir_of(config)) as ledger:
        control.find_instrument(ledger, instrument)
        names = chosen(analysis, views.trended_analyses(ledger, instrument), "results of")
        spans = {name: period(ledger, instrument, name, start, end) for name in names}
    rows = [row for name, span in spans.items() for row in table_rows(instrument, name, span)]
    at = COLUMNS.index("metric")
    metrics = set(chosen(metric, sorted({row[at] for row in rows}), "metric")) if rows else set()
    rows = [row for row in rows if row[at] in metrics]
    table = defuse(pd.DataFrame(rows, columns=COLUMNS, dtype=object).map(_cell))
    write = partial(table.to_csv, index=False, sep="," if out and out.suffix.lower() == ".csv" else "\t")
    if out:
        write_whole(out, write)
    else:
        write(sys.stdout)


def _cell(value: Any) -> str:
    return "" if value is None else printable(str(int(value) if isinstance(value, bool) else value))
