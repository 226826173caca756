"""Each peak's best match in words and numbers."""

from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from mzwatch.analyses.stitch.annotation.assignment import Assignment
from mzwatch.analyses.stitch.annotation.grouping import IsotopeGroups
from mzwatch.analyses.stitch.annotation.sources import Source
from mzwatch.analyses.stitch.annotation.spectrum import Spectrum
from mzwatch.analyses.stitch.inputs.compounds import Entry
from mzwatch.chem.formulas import Formula
from mzwatch.chem.tolerance import ppm_error

RIVAL_ODDS = 100
"""Another formula is named beside the best unless it is this many times less likely."""
MOST_ALTERNATIVES = 4
_KENDRICK = 14 / Formula.parse("CH2").mass
_TEXTS = ["name", "formula", "adduct", "names", "ids", "alternatives"]


def best_matches(assignment: Assignment, spectrum: Spectrum, isotopes: IsotopeGroups, source: Source) -> pd.DataFrame:
    """A row for each peak that a target fits, indexed by its position in the spectrum."""
    ranking, best = assignment.ranking, assignment.candidates.take(assignment.ranking.best)
    alternatives, texts, counts = _alternatives(assignment, source), [], []
    for row, peak in enumerate(best.peak.tolist()):
        formula, adduct = best.formula(row), best.adducts[best.adduct[row]]
        isomers = source.isomers(formula, adduct)
        names, ids = ("; ".join(dict.fromkeys(filter(None, (entry[at] for entry in isomers)))) for at in (0, 1))
        texts.append(
            (_short(isomers) or str(formula), str(formula), adduct.name, names, ids, alternatives.get(peak, ""))
        )
        counts.append((len(isomers), formula.rdbe, formula.mass))
    isomer_count, rdbe, mass = np.array(counts, float).reshape(-1, 3).T
    carbon = np.where(best.in_molecule("C") > 0, best.in_molecule("C"), np.nan)
    measured_error = ppm_error(spectrum.mz[best.peak], best.mz)
    return pd.DataFrame(texts, best.peak, _TEXTS, str).assign(
        q_value=ranking.q_value,
        score=ranking.score,
        isomers=isomer_count.astype(int),
        error_ppm=measured_error - assignment.errors.offset[best.peak],
        measured_error_ppm=measured_error,
        mz_theoretical=best.mz,
        isotope_peaks=np.bincount(isotopes.parent)[best.peak] - 1,
        neutral_mass=mass,
        rdbe=rdbe,
        h_to_c=best.in_molecule("H") / carbon,
        o_to_c=best.in_molecule("O") / carbon,
        kendrick_mass_defect=np.rint(mass * _KENDRICK) - mass * _KENDRICK,
    )


def _short(isomers: list[Entry]) -> str:
    """One name, and how many others fit as well: the first listed, or one like valine beside L- and D-valine."""
    names = list(dict.fromkeys(name for name, _ in isomers))
    if len(names) < 2:
        return "".join(names)
    words = Counter(name.rsplit("-", 1)[-1] for name in names)
    plainest = max(names, key=lambda name: (not name.endswith("-)"), words[name]))
    return f"{plainest} or {len(names) - 1} isomer{'s' * (len(names) > 2)}"


def _alternatives(assignment: Assignment, source: Source) -> dict[int, str]:
    """By peak: the table's other matches of the very same ion, then other formulas that come near the best."""
    found, ranking = assignment.candidates, assignment.ranking
    best_of = np.full(found.peak.max(initial=0) + 1, -1)
    best_of[found.peak[ranking.best]] = ranking.best
    best = best_of[found.peak]
    others = (found.decoy_set == 0) & (best >= 0) & (best != np.arange(len(found)))
    same_ion = found.ion_key == found.ion_key[best]
    rows = np.flatnonzero(others & (same_ion | (ranking.log_odds >= ranking.log_odds[best] - np.log(RIVAL_ODDS))))
    texts = defaultdict[int, list[str]](list)
    for row in rows[np.lexsort((-ranking.log_odds[rows], ~same_ion[rows]))]:
        if (same_ion[row] and not source.has_names) or len(texts[found.peak[row]]) == MOST_ALTERNATIVES:
            continue
        formula, adduct = found.formula(row), found.adducts[found.adduct[row]]
        texts[found.peak[row]].append(f"{formula} {adduct.name} {_short(source.isomers(formula, adduct))}".strip())
    return {int(peak): "; ".join(parts) for peak, parts in texts.items()}
