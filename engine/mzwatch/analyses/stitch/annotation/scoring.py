"""The log odds that a candidate is right: its prior, mass error and isotope peaks, and their weights."""

import numpy as np

from mzwatch.analyses.stitch.annotation.candidates import DECOY_SETS, Candidates
from mzwatch.analyses.stitch.annotation.grouping import IsotopeGroups, partners
from mzwatch.analyses.stitch.annotation.spectrum import Spectrum, error_density
from mzwatch.arrays import Array, Floats
from mzwatch.chem.elements import HALOGENS
from mzwatch.chem.isotopes import heavy_isotope
from mzwatch.chem.tolerance import to_da

Terms = dict[str, tuple[Floats, float]]
"""By name, a value for each candidate and the weight that it has until the data say otherwise."""

_HEAVY = {"S": "34S", "Cl": "37Cl", "K": "41K", "Br": "81Br"}
_WEIGHT_SD = 0.5
"""How far a weight is expected to lie from its default."""
_WHOLE_DECOYS = 15_000
"""The weights are learnt from so many of the best decoys, and a sample of the rest."""


def mass_odds(found: Candidates, spectrum: Spectrum, error_ppm: Floats, scale_ppm: Floats | float) -> Floats:
    """How much likelier the mass error is for the right molecule than a chance hit among the peaks around."""
    return np.asarray(error_density(error_ppm, scale_ppm) / to_da(spectrum.density, spectrum.mz)[found.peak])


def own_terms(found: Candidates, spectrum: Spectrum, isotopes: IsotopeGroups) -> Terms:
    """What speaks for a candidate apart from its mass error, other adducts and homologues."""
    carbon_fit, has_carbon = _isotope_fit(found, spectrum, isotopes, "C", "13C")
    heavy = [_isotope_fit(found, spectrum, isotopes, *pair) for pair in _HEAVY.items()]
    shows_heavy = np.zeros(len(spectrum.mz), bool)
    shows_heavy[isotopes.parent[np.isin(isotopes.label, list(_HEAVY.values()))]] = True
    explained = np.any([seen & (fit > 0) for fit, seen in heavy], axis=0)
    terms: dict[str, tuple[Array, float]] = {
        "constant": (np.ones(len(found)), -0.5),
        "prior": (found.log_prior, 1),
        "strength": (np.log(spectrum.strength).clip(max=4)[found.peak], 0.3),
        "presence": (spectrum.presence[found.peak] - 1, 1),
        "mass": (np.log(spectrum.mz / 300)[found.peak], 0),
        "13C seen": (has_carbon, 0.5),
        "13C fit": (carbon_fit, 1),
        "M+2 fit": (np.sum([fit for fit, _ in heavy], axis=0), 1),
        "M+2 explained": (explained, 1.5),
        "M+2 unexplained": (shows_heavy[found.peak] & ~explained, -1.5),
        "halogens": (np.any([found.in_molecule(element) for element in HALOGENS], axis=0), 0),
        **{element: (np.log1p(found.in_molecule(element)), 0) for element in "NPS"},
        **{one.name: (found.adduct == at, -0.5) for at, one in enumerate(found.adducts) if at},
    }
    return {name: (values.astype(np.float32), weight) for name, (values, weight) in terms.items()}


def _isotope_fit(
    found: Candidates, spectrum: Spectrum, isotopes: IsotopeGroups, element: str, label: str
) -> tuple[Floats, Array]:
    """The log likelihood ratio of an isotope peak's height, or of its absence; and whether there is such a peak.

    Heights are log-normal about theory, the more widely the weaker. One peak in ten is lost or hidden by another.
    """
    step, each = heavy_isotope(label)
    by_charge = {charge: partners(spectrum, step / charge, isotopes.precision) for charge in _charges(found)}
    partner = np.array([by_charge[abs(one.charge)] for one in found.adducts])[found.adduct, found.peak]
    atoms, strength = found.in_ion(element), spectrum.strength[found.peak]
    expected = atoms.clip(min=0.01) * each * strength
    observed = spectrum.intensity[partner] / spectrum.intensity[found.peak] * strength
    spread = np.hypot(0.15, 0.4 / observed.clip(min=1))
    misfit = np.log(observed / np.maximum(expected, np.sqrt(expected))) / spread
    if_seen = np.log(0.1 + 0.9 * np.exp(-(misfit**2) / 2) / spread)
    if_not = np.log(1 - 0.9 / (1 + (2 / expected) ** 3))
    return np.where(atoms > 0, np.where(partner >= 0, if_seen, if_not), 0), (partner >= 0) & (atoms > 0)


def _charges(found: Candidates) -> set[int]:
    return {abs(adduct.charge) for adduct in found.adducts}


def weighted(terms: Terms, weights: Floats | None = None) -> Floats:
    chosen = [weight for _, weight in terms.values()] if weights is None else weights
    return np.asarray(
        sum(values * float(weight) for (values, _), weight in zip(terms.values(), chosen, strict=True)), float
    )


def learn_weights(terms: Terms, decoy: Array) -> Floats:
    """The weights that best tell targets from decoys, held near their defaults by a normal prior.

    Wrong targets are as common as the decoys of one set, so a candidate with log odds s is a target with probability
    (1 + e^s) / (1 + e^s + sets). That likelihood is maximised by Fisher scoring.
    """
    ranked = np.flatnonzero(decoy)[np.argsort(-weighted(terms)[decoy], kind="stable")]
    thinning = 1 + len(ranked) // _WHOLE_DECOYS
    rows = np.concatenate([np.flatnonzero(~decoy), ranked[:_WHOLE_DECOYS], ranked[_WHOLE_DECOYS::thinning]])
    stands_for = np.where(np.arange(len(rows)) < (~decoy).sum() + _WHOLE_DECOYS, 1, thinning)
    design, target = np.column_stack([values[rows] for values, _ in terms.values()]).astype(float), ~decoy[rows]
    default = np.array([weight for _, weight in terms.values()], float)
    stiffness = np.array([0.1 if name == "constant" else _WEIGHT_SD**-2 for name in terms])
    weights = default.copy()
    for _ in range(25):
        odds = np.exp((design @ weights).clip(-30, 30))
        expected, slope = (1 + odds) / (1 + odds + DECOY_SETS), odds / (1 + odds)
        gradient = design.T @ (stands_for * (target - expected) * slope) - stiffness * (weights - default)
        information = (design.T * (stands_for * expected * (1 - expected) * slope**2)) @ design + np.diag(stiffness)
        step = np.linalg.solve(information, gradient)
        weights += step / max(1, abs(step).max())
        if abs(step).max() < 0.03:
            break
    return weights
