"""Matches with their explanations, each against the precursor that needs the least explaining."""

from functools import partial

import numpy as np
import pandas as pd

from mzwatch.analyses.search.plan import Plan
from mzwatch.analyses.search.scoring.context import Context
from mzwatch.analyses.search.shifts.catalogue import Catalogue, Entry, common, name_of, unimod
from mzwatch.analyses.search.shifts.explain import UNKNOWN, Known, explained
from mzwatch.analyses.search.spectra.precursors import FILE, MONOISOTOPIC
from mzwatch.chem.masses import ISOTOPE_STEP

_CLEAR_COST = 1.0
"""An envelope that costs more could itself be the tail of another."""


def explain_matches(matches: pd.DataFrame, context: Context, listed: Catalogue) -> pd.DataFrame:
    """Where MS1 shows the first isotope that an isotope error asks for, that becomes the precursor.

    So does a clear first isotope for an unknown shift.
    """
    spectra, peptides, plan = context.spectra, context.peptides, context.plan
    everything = partial(unimod, plan.digestion.fixed, bool(plan.isobaric_label) or any(spectra.labels))
    variable = [name_of(kind, (lambda: listed, common, everything)) for kind in context.variables.kinds]
    known = Known(listed, everything, variable)
    matches = matches.assign(glycan=spectra.glycan[matches.spectrum]).reset_index(drop=True)
    found = explained(matches, peptides, known, plan)
    if plan.specoms:
        return found

    first = spectra.precursors.take(spectra.precursors.origin == MONOISOTOPIC)
    offered = pd.DataFrame(first._asdict()).assign(mass=context.masses(first)[:, 0]).drop(columns="origin")
    asking = found[(found.origin == FILE) & ((found.isotope_steps > 0) | (found.kind == UNKNOWN))]
    pairs = asking[["spectrum", "charge", "precursor_mz", "isotope_steps"]].reset_index().merge(offered)
    steps = ((pairs.precursor_mz - pairs.mz) * pairs.charge / ISOTOPE_STEP).round()
    fits = (steps == pairs.isotope_steps) | ((pairs.isotope_steps == 0) & (pairs.cost < _CLEAR_COST) & (steps > 0))
    pairs = pairs[fits].drop_duplicates("index")
    moved = matches.iloc[pairs["index"]]
    shift = pairs.mass.to_numpy() - peptides.mass[moved.peptide] - moved.variable_mass
    moved = moved.assign(precursor_mz=pairs.mz.to_numpy(), origin=MONOISOTOPIC, shift=shift)
    moved["moved_mass"] = np.where(moved.site >= 0, shift, moved.moved_mass)
    return pd.concat([found.drop(moved.index), explained(moved, peptides, known, plan)]).sort_index()


def fixed_entries(plan: Plan) -> dict[str, Entry]:
    """Each site's fixed modification, by its Unimod name where it has one."""
    catalogues = (common, partial(unimod, ()))
    return {site: name_of(one, catalogues) for site, one in plan.digestion.fixed_modifications().items()}
