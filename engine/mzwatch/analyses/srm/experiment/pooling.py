"""The candidate peak groups of all runs, in one table."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from mzwatch.analyses.srm.experiment.assays import Lists
from mzwatch.analyses.srm.experiment.runs import PickedRun
from mzwatch.analyses.srm.mprophet.mquest import transition_columns
from mzwatch.analyses.srm.peaks.candidates import Found, measure_between
from mzwatch.analyses.srm.peaks.picking import Picker, shortlist
from mzwatch.analyses.srm.quantities.areas import PeakGroups
from mzwatch.arrays import Floats, Ints, gather, offsets_of


class Experiment:
    """Records are numbered from 0 through all runs."""

    def __init__(self, lists: Lists, runs: list[PickedRun]) -> None:
        self.lists, self.runs, self.workflow = lists, runs, lists.workflow
        self.records = [record for run in runs for record in run.picker.records]
        self._first = offsets_of(np.array([len(run.picker.records) for run in runs]))
        self.about = self._about()
        """A row for each record: its run, and what the list says of it."""
        self.candidates = self._pooled([run.candidates for run in runs], range(len(runs)))
        self.shifted = self._pooled([run.shifted for run in runs], range(len(runs)))
        self._measures = np.vstack([run.measures for run in runs])

    def groups(self, rows: Ints) -> PeakGroups:
        """The transitions of these candidates."""
        records = [self.records[at] for at in self.candidates.record.to_numpy()[rows].tolist()]
        return PeakGroups(records, self._measures_of(rows))

    def add_candidates(self, records: Ints, boundaries_min: Floats) -> Ints:
        """Measure each of the ascending records between its row of `boundaries_min`. Gives the new candidates' rows."""

        def between(picker: Picker, record: int, at: int) -> Found:
            return picker.joined(record, measure_between(picker.grid(record), *boundaries_min[at].tolist()))

        before = len(self.candidates)
        self._add(records, between, 1)
        return np.arange(before, len(self.candidates))

    def set_apart(self, records: Ints, reference_min: Floats, most: int) -> None:
        """Pick these ascending records afresh, each with its reference at its own time."""

        def apart(picker: Picker, record: int, at: int) -> Found:
            picker.set_apart(record, float(reference_min[at]))
            return picker.search(record, most)

        kept = np.flatnonzero(~self.candidates.record.isin(records))
        self._measures = self._measures_of(kept)
        self.candidates = self.candidates.iloc[kept].reset_index(drop=True)
        self._add(records, apart, most)

    def _add(self, records: Ints, find: Callable[[Picker, int, int], Found], most: int) -> None:
        run_of = np.searchsorted(self._first, records, side="right") - 1
        runs, tables, measures = np.unique(run_of).tolist(), [], [self._measures]
        for run in runs:
            picker, positions = self.runs[run].picker, np.flatnonzero(run_of == run).tolist()
            own = (records[positions] - self._first[run]).tolist()
            found = [find(picker, record, at) for record, at in zip(own, positions, strict=True)]
            picker.grids.clear()
            table, measured = shortlist(picker.table(own, found), found, most)
            columns = transition_columns(PeakGroups([picker.records[at] for at in table.record], measured))
            tables.append(pd.concat([table, columns], axis=1))
            measures.append(measured)
        if tables:
            self.candidates = pd.concat([self.candidates, self._pooled(tables, runs)], ignore_index=True)
            self._measures = np.vstack(measures)

    def _measures_of(self, rows: Ints) -> Floats:
        sizes = np.array([len(one.traces) for one in self.records])
        return self._measures[gather(offsets_of(sizes[self.candidates.record.to_numpy()]), rows)[0]]

    def _pooled(self, tables: list[pd.DataFrame], runs: Sequence[int]) -> pd.DataFrame:
        table = pd.concat(tables, ignore_index=True)
        table["record"] += np.repeat(self._first[list(runs)], [len(one) for one in tables])
        return pd.concat([self.about.iloc[table.record].reset_index(drop=True), table], axis=1)

    def _about(self) -> pd.DataFrame:
        assays = [record.members.assay for record in self.records]
        names = ("decoy", "decoy_algorithm", "protein", "analyte", "sequence", "charge")
        about = pd.DataFrame({name: [getattr(one, name) for one in assays] for name in names}).assign(
            transition_group_id=[one.id for one in assays],
            isotope=[one.targets[0].isotope for one in assays],
            precursor_mz=[one.targets[0].q1 for one in assays],
        )
        about["run"] = np.repeat([run.measured.name for run in self.runs], np.diff(self._first))
        # mGen's decoys may have their target's id, so a decoy's name says what it is unless its id does.
        unmarked = about.decoy & ~about.transition_group_id.str.upper().str.contains("DECOY")
        group = about.transition_group_id + (" decoy " + about.decoy_algorithm).str.rstrip().where(unmarked, "")
        target = about.transition_group_id.map(self.lists.target_names()).where(~about.decoy, group)
        return about.assign(target=target.astype(str), transition_group_record=about.run + " " + group)
