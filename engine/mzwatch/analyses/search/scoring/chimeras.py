"""A second peptide in a spectrum, from another precursor of its isolation window."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mzwatch.analyses.search.confidence.levels import ranked
from mzwatch.analyses.search.confidence.rescore import choose_matches, rescore
from mzwatch.analyses.search.scoring.context import Context
from mzwatch.analyses.search.scoring.search import closed_search
from mzwatch.analyses.search.shifts.catalogue import Catalogue
from mzwatch.analyses.search.shifts.localisation import localise
from mzwatch.analyses.search.shifts.naming import explain_matches
from mzwatch.analyses.search.spectra.precursors import LIKELY_COST
from mzwatch.arrays import Bools
from mzwatch.chem.masses import ISOTOPE_STEP

_SAME_ION_DA = 0.02
_MOST_ISOTOPES = 4
_LISTED_Q = 0.05
"""Most spectra have no second peptide to find, so worse matches are not listed."""


def second_peptides(first: pd.DataFrame, explained_peaks: Bools, context: Context, listed: Catalogue) -> pd.DataFrame:
    """A closed search of what the accepted matches in `first` leave, with scores and q-values of its own.

    Their peaks are dropped, and so are the precursors that are isotopes of theirs.
    """
    spectra, peptides, plan = context.spectra, context.peptides, context.plan
    row = np.full(len(spectra), -1)
    row[first.spectrum] = np.arange(len(first))
    others = spectra.precursors.take(row[spectra.precursors.spectrum] >= 0)
    own_mz, own_charge = (first[name].to_numpy()[row[others.spectrum]] for name in ("precursor_mz", "charge"))
    apart = (others.mz - own_mz) * own_charge
    steps = (apart / ISOTOPE_STEP).round().clip(-_MOST_ISOTOPES, _MOST_ISOTOPES)
    on_envelope = np.abs(apart - steps * ISOTOPE_STEP) <= _SAME_ION_DA
    others = others.take((others.cost < LIKELY_COST) & (~on_envelope | (others.charge > own_charge)))

    rest = replace(context, dropped=explained_peaks, plan=replace(plan, max_isotope_error=0))
    found = closed_search(rest, others, np.flatnonzero(context.variables.compositions.given))
    own = peptides.origin[first.peptide.to_numpy()[row[found.spectrum]]]
    matches = choose_matches(found[peptides.origin[found.peptide] != own], rest, listed.masses)
    score, scoring = rescore(matches, peptides, plan)
    matches = ranked(matches.assign(score=score), peptides, scoring, plan)
    matches = explain_matches(matches[~(matches.q_value > max(plan.fdr, _LISTED_Q))], rest, listed)
    return matches.assign(probabilities=pd.Series(localise(matches, rest), dtype=object))
