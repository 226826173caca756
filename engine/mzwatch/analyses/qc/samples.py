"""What the sample sheet says of the checked runs."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mzwatch.results.model import Table

if TYPE_CHECKING:
    from mzwatch.quant.sheet import SampleSheet


@dataclass(frozen=True)
class Samples:
    table: Table | None = None
    blanks: frozenset[str] = frozenset()
    excluded: frozenset[str] = frozenset()


def describe_samples(sheet: "SampleSheet | None", runs: Sequence[str]) -> Samples:
    if sheet is None:
        return Samples()
    from mzwatch.quant.design import rows_of_runs
    from mzwatch.quant.output import samples_table
    from mzwatch.quant.sheet import BLANK_TYPES

    rows = rows_of_runs(sheet, runs)
    # A run of several channels is a blank, or excluded, only if all of them are.
    flags = rows.assign(blank=rows["sample_type"].isin(BLANK_TYPES)).groupby("run")[["blank", "exclude"]].all()
    blanks, excluded = (frozenset(flags.index[flags[name].to_numpy(bool)]) for name in ("blank", "exclude"))
    return Samples(samples_table(rows, None), blanks, excluded)
