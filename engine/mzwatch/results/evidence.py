"""One small plot for each row of a table, kept in flat arrays so that a million rows cost little."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from mzwatch.arrays import Array, Ints, offsets_of
from mzwatch.results.plots import Plot, Series, SeriesKind

Style = tuple[str, SeriesKind, bool]
"""A series' name, kind and mutedness."""

_DTYPES = {"row": np.int64, "style": np.int32, "length": np.int64, "x": np.float64, "y": np.float32, "label": np.int32}


@dataclass
class Evidence:
    """Series tied to rows. A row is a position in the table's frame as it is finally ordered, from 0."""

    title: str
    """May name columns of the row: "{peptide}, charge {charge}"."""
    x_label: str
    y_label: str
    coarse: bool = False
    """For spectra, from which nothing is computed: x is stored to 7 digits and y to 3, in half the space."""
    x_ticks: Sequence[str] = field(default=(), kw_only=True)
    """As a Plot's."""
    _styles: dict[Style, int] = field(default_factory=dict, repr=False)
    _labels: dict[str, int] = field(default_factory=lambda: {"": 0}, repr=False)
    _parts: dict[str, list[Any]] = field(default_factory=lambda: {name: [] for name in _DTYPES}, repr=False)
    _packed: dict[str, Array] | None = field(default=None, repr=False)

    def add(self, row: int, *series: Series) -> None:
        for one in series:
            codes = None if one.labels is None else self._codes(one.labels)
            self._append((one.name, one.kind, one.muted), [row], [len(one.x)], one.x, one.y, codes)

    def add_many(
        self,
        name: str,
        kind: SeriesKind,
        rows: Ints,
        offsets: Ints,
        x: Array,
        y: Array,
        *,
        labels: tuple[Sequence[str], Ints] | None = None,
        muted: bool = False,
    ) -> None:
        """One series for each of `rows`: the i-th has the points ``offsets[i]:offsets[i + 1]``.

        `labels` is a list of texts, and for each point its position in that list.
        """
        span = slice(offsets[0], offsets[-1])
        codes = None if labels is None else self._codes(labels[0])[labels[1][span]]
        self._append((name, kind, muted), rows, np.diff(offsets), x[span], y[span], codes)

    def plot(self, row: int) -> Plot | None:
        """The row's plot, with its title still to be filled in; None if it has none."""
        arrays, styles, labels = self._arrays_around(row), list(self._styles), list(self._labels)
        series = []
        for at in range(*np.searchsorted(arrays["row"], [row, row + 1])):
            name, kind, muted = styles[arrays["style"][at]]
            span = slice(arrays["start"][at], arrays["start"][at] + arrays["length"][at])
            codes = arrays["label"][span]
            texts = [labels[code] for code in codes] if codes.any() else None
            series.append(
                Series(name, np.array(arrays["x"][span]), np.array(arrays["y"][span], float), kind, texts, muted)
            )
        return Plot(self.title, self.x_label, self.y_label, series, x_ticks=self.x_ticks) if series else None

    def arrays(self) -> dict[str, Array]:
        """row, style, start and length for each series, ordered by row; x, y and label for each point."""
        if self._packed is None:
            for name, dtype in _DTYPES.items():
                self._parts[name] = [np.concatenate([[], *self._parts[name]], dtype=dtype, casting="unsafe")]
            flat = {name: parts[0] for name, parts in self._parts.items()}
            flat["start"] = offsets_of(flat["length"])[:-1]
            order = np.argsort(flat["row"], kind="stable")
            self._packed = flat | {name: flat[name][order] for name in ("row", "style", "start", "length")}
            if len(self._labels) == 1:
                self._packed["label"] = np.zeros(0, np.int32)
        return self._packed

    def legend(self) -> dict[str, Any]:
        """All that is not in `arrays`, for JSON."""
        axes = {"title": self.title, "x_label": self.x_label, "y_label": self.y_label, "x_ticks": list(self.x_ticks)}
        return axes | {"styles": list(self._styles), "labels": list(self._labels)}

    @classmethod
    def restore(cls, legend: dict[str, Any], arrays: dict[str, Array] | None) -> Self:
        styles = {(name, kind, muted): code for code, (name, kind, muted) in enumerate(legend["styles"])}
        labels = {label: code for code, label in enumerate(legend["labels"])}
        axes = legend["title"], legend["x_label"], legend["y_label"]
        return cls(*axes, False, styles, labels, _packed=arrays, x_ticks=tuple(legend.get("x_ticks", ())))

    def _arrays_around(self, row: int) -> dict[str, Array]:
        """`arrays`, or any part of them that holds this row."""
        return self.arrays()

    def _codes(self, labels: Sequence[str]) -> Ints:
        return np.array([self._labels.setdefault(str(label), len(self._labels)) for label in labels], np.int32)

    def _append(self, style: Style, rows: Any, lengths: Any, x: Array, y: Array, codes: Ints | None) -> None:
        if len(x) != len(y) or len(rows) != len(lengths) or (codes is not None and len(codes) != len(x)):
            raise ValueError(f"the arrays of the evidence series {style[0]!r} differ in length")
        code = self._styles.setdefault(style, len(self._styles))
        labels = np.broadcast_to(np.int32(0), len(x)) if codes is None else codes
        for name, part in zip(_DTYPES, (rows, [code] * len(rows), lengths, x, y, labels), strict=True):
            self._parts[name].append(part)
        self._packed = None
