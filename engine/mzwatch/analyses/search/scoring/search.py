"""The default method: a closed search first, then an open one of the spectra that it leaves in doubt."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mzwatch.analyses.search.confidence.rescore import SURE_LEAD, choose_matches
from mzwatch.analyses.search.plan import OXIDATION
from mzwatch.analyses.search.scoring.candidates import closed_candidates, open_candidates
from mzwatch.analyses.search.scoring.compositions import tries_of
from mzwatch.analyses.search.scoring.context import Context
from mzwatch.analyses.search.scoring.multiple import common_modifications
from mzwatch.analyses.search.settings import MOST_PLACED
from mzwatch.analyses.search.shifts.catalogue import Catalogue
from mzwatch.analyses.search.shifts.naming import explain_matches
from mzwatch.analyses.search.shifts.priors import shift_width
from mzwatch.analyses.search.spectra.precursors import CO_ISOLATED, FILE, LIKELY_COST, Precursors, other_charges
from mzwatch.analysis import Progress, no_progress, part_of
from mzwatch.arrays import Bools, Ints

_SAMPLE = 4000
"""Spectra that are enough to show which modifications are common."""
_SETTLED_LEAD, _SETTLED_BONDS = 35.0, 0.6
"""A closed match this far above its shortlist, with ions of this share of its bonds, needs no open search."""


def search_spectra(context: Context, listed: Catalogue, progress: Progress) -> tuple[pd.DataFrame, Context]:
    """The best match of each spectrum that has one, and the context with any modifications that proved common."""
    spectra, plan = context.spectra, context.plan
    named = spectra.precursors.take(spectra.precursors.origin == FILE)
    closed = _closed_in_stages(context, part_of(progress, 0, 0.3 if plan.is_open else 0.8))
    opening = context.may_shift & ~_settled(closed, len(spectra))
    opened = open_candidates(context, named.take(opening[named.spectrum]), part_of(progress, 0.3, 0.8))
    candidates = pd.concat([_on_open_background(closed, opened, context.may_shift), opened], ignore_index=True)
    del closed, opened

    progress(0.8, "trying other charges and common modifications")
    doubted = named.take((_doubtful(candidates, len(spectra)) & plan.locate_shifts)[named.spectrum])
    surveyed = np.isin(doubted.spectrum, spectra.precursors.spectrum[spectra.precursors.origin != FILE])
    recharged = other_charges(doubted.take(~surveyed), (plan.min_charge, plan.max_charge))
    again = closed_candidates(context, recharged, tries_of(context.variables.compositions, [0], 0, plan))
    further = [again]

    doubted = doubted.take(context.may_shift[doubted.spectrum])
    if len(doubted.spectrum):
        sample = candidates[candidates.spectrum % (len(spectra) // _SAMPLE + 1) == 0]
        matches = choose_matches(sample, context, listed.masses)
        sure = explain_matches(matches[matches.ion_score - matches.background > SURE_LEAD], context, listed)
        variables, common = context.variables.extended(common_modifications(sure, context.peptides), MOST_PLACED)
        context, table = replace(context, variables=variables), variables.compositions
        several = common[(table.counts[common].sum(axis=1) > 1) & ~table.given[common]]
        further.append(closed_candidates(context, doubted, tries_of(table, several, 1, plan)))
    candidates = pd.concat([candidates, *(found.assign(background=0.0) for found in further)], ignore_index=True)
    return choose_matches(candidates, context, listed.masses), context


def _closed_in_stages(context: Context, progress: Progress) -> pd.DataFrame:
    """The selected ion with the user's variable modifications; then, where that settles nothing, the window's others.

    For these spectra an open search also tries one oxidised methionine.
    """
    precursors, (kinds, table) = context.spectra.precursors, context.variables
    given, selected = np.flatnonzero(table.given), precursors.origin != CO_ISOLATED
    first = closed_search(context, precursors.take(selected), given, part_of(progress, 0, 0.6))
    left = ~_settled(first, len(context.spectra))[precursors.spectrum]
    parts = [first, closed_search(context, precursors.take(left & ~selected), given, part_of(progress, 0.6, 1))]
    if OXIDATION in kinds and OXIDATION not in context.plan.variable:
        oxidised = np.flatnonzero((table.counts.sum(axis=1) == 1) & (table.counts[:, kinds.index(OXIDATION)] == 1))
        parts.append(closed_search(context, precursors.take(left & (precursors.cost < LIKELY_COST)), oxidised))
    return pd.concat(parts, ignore_index=True)


def closed_search(
    context: Context, precursors: Precursors, compositions: Ints, progress: Progress = no_progress
) -> pd.DataFrame:
    """With isotope errors; but an open search finds most of those by itself, and can tell them from deamidation."""
    plan, table = context.plan, context.variables.compositions
    tries = tries_of(table, compositions, plan.max_isotope_error, plan)
    fewer = tries[(tries[:, 1] == 0) | (table.given[tries[:, 0]] & (tries[:, 0] > 0))]
    shifting = context.may_shift[precursors.spectrum]
    share = float(shifting.mean()) if len(shifting) else 0.0
    parts = [
        closed_candidates(context, precursors.take(shifting), fewer, part_of(progress, 0, share)),
        closed_candidates(context, precursors.take(~shifting), tries, part_of(progress, share, 1)),
    ]
    return pd.concat(parts, ignore_index=True)


def _settled(closed: pd.DataFrame, spectra: int) -> Bools:
    exact = closed["shift"].abs() <= shift_width(closed.shift_spread.to_numpy())
    lead = closed.ion_score - closed.background - _SETTLED_LEAD * (1 + 0.5 * (closed.origin == CO_ISOLATED))
    return (
        np.bincount(closed.spectrum[exact & (lead > 0) & (closed.bond_share >= _SETTLED_BONDS)], minlength=spectra) > 0
    )


def _on_open_background(closed: pd.DataFrame, opened: pd.DataFrame, may_shift: Bools) -> pd.DataFrame:
    """An open search has more to choose from. A spectrum that was spared one gets the background that it would have."""
    own, other = (found.groupby("spectrum").background.max() for found in (closed, opened))
    gap = (other - own).median() if len(own.index.intersection(other.index)) else 0.0
    spared = may_shift[closed.spectrum] & ~closed.spectrum.isin(other.index)
    return closed.assign(background=closed.background + max(gap, 0.0) * spared)


def _doubtful(found: pd.DataFrame, spectra: int) -> Bools:
    """All spectra but those with a sure match whose shift is no more than an isotope error."""
    small = (found["shift"].abs() < 1.5) | ((found["shift"].abs() < 3.5) & (found.moved_ions == 0))
    background = found.groupby("spectrum").background.transform("max")
    return ~np.isin(np.arange(spectra), found.spectrum[small & (found.ion_score - background > SURE_LEAD)])
