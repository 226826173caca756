"""What the spectra decide where the user has set nothing, and the mass errors that a quick search measures."""

from collections import Counter
from dataclasses import replace

import numpy as np

from mzwatch.analyses.search.database.loading import Database
from mzwatch.analyses.search.output.methods import decided, in_words
from mzwatch.analyses.search.plan import Plan, idle_settings, make_plan
from mzwatch.analyses.search.scoring.calibration import calibrated, widened
from mzwatch.analyses.search.scoring.compositions import variables_of
from mzwatch.analyses.search.scoring.context import Context, uncalibrated
from mzwatch.analyses.search.settings import SearchSettings
from mzwatch.analyses.search.spectra.loading import Spectra
from mzwatch.chem.isobaric import LABELS
from mzwatch.notices import listed, warn


def decide_plan(settings: SearchSettings, spectra: Spectra) -> Plan:
    """The fragment tolerance, the ion types and the isobaric label; and for ion traps, a closed search."""
    shown = Counter(filter(None, spectra.labels))
    label = shown.most_common(1)[0][0] if 2 * shown.total() >= len(spectra.labels) else ""
    plan = make_plan(settings, [one.fragmentation for one in spectra.types], label)
    variables_of(plan)  # refuses too many combinations before the proteins are digested
    for sentence in idle_settings(settings, plan):
        warn(sentence)
    _warn_of_resolution(spectra, plan)
    names = dict(zip(spectra.run_names, spectra.labels, strict=True))
    unlike = [
        f"{name} ({LABELS[own].name if own else 'none'})" for name, own in names.items() if own != plan.isobaric_label
    ]
    if unlike and shown:
        searched = LABELS[plan.isobaric_label].name if plan.isobaric_label else "no isobaric label"
        warn(
            f"The search is for {searched}, but these runs show other reporter ions, or none: {listed(unlike)}. "
            "Search differently labelled runs apart, or change isobaric_label."
        )
    return plan


def calibrated_context(settings: SearchSettings, plan: Plan, database: Database, spectra: Spectra) -> Context:
    """With each run's mass errors; and with wider tolerances, if the masses need them and the user has set none."""
    calibration = uncalibrated(len(spectra.types), plan)
    context = Context(database.peptides, database.index, spectra, plan, variables_of(plan), calibration)
    if plan.specoms:
        return context
    unset = settings.precursor_tolerance_ppm is None and settings.precursor_tolerance_da is None
    if unset and not database.prefiltered and (wider := widened(context, fragments=not plan.fragment_tolerance)):
        fragments = decided([one.fragmentation for one in spectra.types], wider)[0]
        tolerances = f"{in_words(wider.precursor_tolerance)} for precursors and {fragments} for fragments"
        warn(f"The masses are less accurate than usual, so the tolerances are {tolerances}.")
        context = replace(context, plan=wider, calibration=uncalibrated(len(spectra.types), wider))
    return calibrated(context)


def _warn_of_resolution(spectra: Spectra, plan: Plan) -> None:
    counts = np.bincount(spectra.type, minlength=len(spectra.types))
    coarse = [at for at, one in enumerate(spectra.types) if one.fragmentation.low_resolution and counts[at]]
    if not coarse:
        return
    runs = listed(list(dict.fromkeys(spectra.run_names[spectra.types[at].run] for at in coarse)))
    found, seen = f"{runs}: {counts[coarse].sum():,} spectra are low-resolution", spectra.types[coarse[0]].fragmentation
    if not plan.scored_as(seen).low_resolution:
        remedy = "Use the open method" if plan.specoms else "Leave it unset, or set fragment_tolerance_da = 0.5"
        warn(f"{found}, so few of their peaks will match within the fragment tolerance. {remedy}.")
    elif not plan.shifts_at_low_resolution and plan.digestion.specificity == "full":
        warn(
            f"{found}, so they had a closed search at {plan.tolerance_for(seen).width_da(500.0):g} Da, which finds no "
            "unexpected modifications. List those in variable_modifications, or set window."
        )
