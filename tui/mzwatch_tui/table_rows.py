"""A result table as it is being looked at: filtered, sorted, and ready to be paged or exported."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from mzwatch.arrays import Array, Ints
from mzwatch.errors import InputError, writing
from mzwatch.results.filters import matching_rows
from mzwatch.results.formatting import format_value, printable
from mzwatch.results.model import Table
from mzwatch.results.tsv import defuse, write_tsv
from mzwatch_tui.widgets.paged_table import Heading

_WIDEST_COLUMN = 36
_LONGEST_PACKED_BYTES = 64


@dataclass(frozen=True)
class TableRows:
    table: Table
    columns: dict[str, Array]
    widths: list[int]
    order: Ints
    """The frame's positions, as they are shown."""
    filter: str = ""
    sort: tuple[str, bool] | None = None
    """The column, and whether it descends."""

    @classmethod
    def of(cls, table: Table) -> Self:
        columns = {str(name): values.to_numpy() for name, values in table.frame.items()}
        if "run" in columns and (columns["run"] == columns["run"][:1]).all():
            columns["run"] = columns.pop("run")  # the title says it, and the screen may be narrow
        sample = np.unique(np.concatenate([np.arange(100), np.linspace(0, len(table.frame) - 1, 100).astype(int)]))
        sample = sample[(sample >= 0) & (sample < len(table.frame))]
        widths = []
        for name, values in columns.items():
            shown = values[sample].tolist()
            if values.dtype.kind in "iuf" and len(values):  # a number must never be cut short
                shown += [np.fmin.reduce(values), np.fmax.reduce(values)]
            widest = max((len(format_value(name, value)) for value in shown), default=0)
            widths.append(max(min(widest, _WIDEST_COLUMN), len(name)))
        return cls(table, columns, widths, np.arange(len(table.frame)))

    def arranged(self, filter_text: str, sort: tuple[str, bool] | None) -> Self:
        """Missing values go last, whichever way it is sorted."""
        order = np.flatnonzero(matching_rows(self.table.frame, filter_text))
        if sort:
            values = self.columns[sort[0]][order]
            if values.dtype.kind in "iuf":
                order = order[np.argsort(-values.astype(float) if sort[1] else values, kind="stable")]
            else:
                order = order[_text_order(values, sort[1])]
        return replace(self, order=order, filter=filter_text, sort=sort)

    def headings(self) -> list[Heading]:
        headings = []
        for (name, values), width in zip(self.columns.items(), self.widths, strict=True):
            arrow = "▼" if self.sort == (name, True) else "▲" if self.sort == (name, False) else ""
            headings.append(Heading(printable(name) + arrow, max(width, len(name + arrow)), values.dtype.kind in "iuf"))
        return headings

    def values(self, row: int) -> dict[str, Any]:
        position = self.order[row]
        return {name: values[position] for name, values in self.columns.items()}

    def cells(self, row: int) -> list[str]:
        return [format_value(name, value) for name, value in self.values(row).items()]

    def export(self, path: Path) -> None:
        """What is shown, in its order. Text that a spreadsheet would run as a formula stays text."""
        kind, frame = path.suffix.lower(), self.table.frame.iloc[self.order]
        if kind not in (".tsv", ".csv", ".xlsx"):
            raise InputError("the name does not tell a format", path=path, remedy="End it in .tsv, .csv or .xlsx.")
        if path.exists():
            raise InputError("it exists already", path=path, remedy="Choose another name.")
        with writing(path):
            try:
                if kind == ".xlsx":
                    from mzwatch.results.workbook import write_xlsx

                    write_xlsx(frame, path)
                elif kind == ".csv":
                    defuse(frame).to_csv(path, index=False, encoding="utf-8-sig")
                else:
                    write_tsv(defuse(frame), path)
            except OSError:
                path.unlink(missing_ok=True)
                raise


def _text_order(values: Array, descending: bool) -> Ints:
    """Whatever the letter case, with ties as they were and empty texts last."""
    texts = [text.casefold().encode(errors="surrogatepass") for text in values.tolist()]
    # Packed texts sort twice as fast, but each takes the room of the longest.
    keys = np.array(texts, "S" if max(map(len, texts), default=0) <= _LONGEST_PACKED_BYTES else object)
    step = -1 if descending else 1
    ranked = np.arange(len(keys))[::step][np.argsort(keys[::step], kind="stable")][::step]
    return ranked[np.argsort((keys == b"")[ranked], kind="stable")]
