"""A result folder, opened piece by piece: the summary at once, tables and plots when they are asked for."""

import json
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mzwatch.errors import InputError
from mzwatch.results.evidence import Evidence
from mzwatch.results.model import Check, Label, Link, Metric, Plot, Provenance, Result, Series, Table, Zoom
from mzwatch.results.peak_columns import PeakColumns

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
TABLE_ROLES = ("key", "names", "main", "order_by", "analyte", "mz")


class StoredResult:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with self._opening("result.json") as path:
            manifest = json.loads(path.read_text(encoding="utf-8"))
            if manifest["format_version"] > FORMAT_VERSION:
                problem = f"it has format {manifest['format_version']}, and this mzwatch reads up to {FORMAT_VERSION}"
                raise InputError(problem, path=folder, remedy="Upgrade mzwatch.")
            self.provenance = Provenance(**{field.name: manifest[field.name] for field in fields(Provenance)})
            self.metrics: dict[str, Metric] = dict(manifest["metrics"])
            self.warnings: list[str] = list(manifest["warnings"])
            self.files: list[str] = list(manifest["files"])
            self.labels = {name: Label(**label) for name, label in manifest.get("labels", {}).items()}
            self.methods: str = manifest.get("methods", "")
            self.checks = [Check(**check) for check in manifest.get("checks", ())]
            self._tables: dict[str, Any] = manifest["tables"]
            self._plots: dict[str, Any] = manifest["plots"]
            self.table_titles: dict[str, str] = {name: entry["title"] for name, entry in self._tables.items()}
            self.plot_titles: dict[str, str] = {name: entry["title"] for name, entry in self._plots.items()}

    def table(self, name: str) -> Table:
        with self._opening(f"{name}.tsv") as path:
            entry = self._tables[name]
            frame = _read_tsv(path, entry["columns"])
            if len(frame) != entry["rows"]:
                raise ValueError(f"it has {len(frame)} of its {entry['rows']} rows")
            link = Link(**entry["link"]) if entry["link"] else None
            evidence = self._evidence(name, entry["evidence"])
            return Table(entry["title"], frame, entry["accepted"], evidence, link, **self.roles(name))

    def roles(self, name: str) -> dict[str, Any]:
        """What a table's columns are for, as the keywords of `Table`, without reading the table."""
        entry = self._tables[name]
        given = {role: entry[role] for role in TABLE_ROLES if role in entry}
        roles = {role: tuple(value) if isinstance(value, list) else value for role, value in given.items()}
        return roles | {"peaks": PeakColumns(**entry["peaks"]) if entry.get("peaks") else None}

    def plot(self, name: str) -> Plot:
        with self._opening(f"plots/{name}.npz") as path, np.load(path) as arrays:
            entry = self._plots[name]
            series = [
                Series(
                    x=arrays[f"x{at}"],
                    y=arrays[f"y{at}"],
                    labels=arrays[f"labels{at}"].tolist() if f"labels{at}" in arrays else None,
                    **style,
                )
                for at, style in enumerate(entry["series"])
            ]
            x_range = tuple(entry["x_range"]) if entry["x_range"] else None
            return Plot(
                entry["title"], entry["x_label"], entry["y_label"], series, x_range, tuple(entry.get("x_ticks", ()))
            )

    def load(self) -> Result:
        tables = {name: self.table(name) for name in self._tables}
        plots = {name: self.plot(name) for name in self._plots}
        result = Result(self.metrics, self.warnings, tables, plots, provenance=self.provenance)
        result.labels, result.methods, result.checks = self.labels, self.methods, self.checks
        result.files = {name: partial(shutil.copyfile, self.folder / name) for name in self.files}
        return result

    def _evidence(self, name: str, entry: dict[str, Any] | None) -> Evidence | Zoom | None:
        if entry is None:
            return None
        if entry["kind"] == "zoom":
            return Zoom(entry["plot"], entry["column"], entry["half_width"], entry["series_column"])
        with self._opening(f"plots/{name}.rows") as home:
            parts = ("row", "style", "start", "length", "x", "y", "label")
            arrays = {part: np.load(home / f"{part}.npy", mmap_mode="r") for part in parts}
            return Evidence.restore(json.loads((home / "legend.json").read_text(encoding="utf-8")), arrays)

    @contextmanager
    def _opening(self, name: str) -> Iterator[Path]:
        remedy = "Restore it from a backup, or process the run again."
        try:
            yield self.folder / name
        except (FileNotFoundError, NotADirectoryError):
            problem = f"{name} is missing, so this is no result, or it was deleted or moved"
            raise InputError(problem, path=self.folder, remedy=remedy) from None
        except PermissionError:
            raise InputError("you may not read it", path=self.folder / name, remedy="Check its permissions.") from None
        except (OSError, ValueError, KeyError, TypeError, AttributeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"it is damaged ({error})", path=self.folder / name, remedy=remedy) from None


def _read_tsv(path: Path, columns: dict[str, str]) -> "pd.DataFrame":
    import pandas as pd

    if not columns:
        return pd.DataFrame()
    frame = pd.read_csv(
        path,
        sep="\t",
        dtype={name: str if kind == "text" else float for name, kind in columns.items() if kind != "integer"},
        keep_default_na=False,
        na_values={name: [""] for name, kind in columns.items() if kind != "text"},
        skip_blank_lines=False,
    )
    if list(frame.columns) != list(columns):
        raise ValueError("its columns are not the ones that were written")
    return frame
