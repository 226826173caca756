"""Known compounds, and the ions that electrospray makes of them."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mzwatch.chem.adducts import Adduct, usual_adducts
from mzwatch.chem.formulas import Formula
from mzwatch.chem.isotopes import isotope_pattern

_METABOLITES = """
glycine C2H5NO2; alanine C3H7NO2; sarcosine C3H7NO2; serine C3H7NO3; proline C5H9NO2; valine C5H11NO2;
betaine C5H11NO2; threonine C4H9NO3; taurine C2H7NO3S; leucine C6H13NO2; isoleucine C6H13NO2; asparagine C4H8N2O3;
ornithine C5H12N2O2; aspartic acid C4H7NO4; glutamine C5H10N2O3; lysine C6H14N2O2; glutamic acid C5H9NO4;
methionine C5H11NO2S; histidine C6H9N3O2; phenylalanine C9H11NO2; arginine C6H14N4O2; citrulline C6H13N3O3;
tyrosine C9H11NO3; tryptophan C11H12N2O2; cystine C6H12N2O4S2; creatine C4H9N3O2; creatinine C4H7N3O;
carnitine C7H15NO3; acetylcarnitine C9H17NO4; propionylcarnitine C10H19NO4; butyrylcarnitine C11H21NO4;
palmitoylcarnitine C23H45NO4; carnosine C9H14N4O3; anserine C10H16N4O3; glutathione C10H17N3O6S;
glycerophosphocholine C8H20NO6P; phosphocreatine C4H10N3O5P; hypoxanthine C5H4N4O; xanthine C5H4N4O2;
uric acid C5H4N4O3; adenine C5H5N5; adenosine C10H13N5O4; inosine C10H12N4O5; guanosine C10H13N5O5;
uridine C9H12N2O6; cytidine C9H13N3O5; AMP C10H14N5O7P; IMP C10H13N4O8P; nicotinamide C6H6N2O;
pantothenic acid C9H17NO5; riboflavin C17H20N4O6; glucose C6H12O6; fructose C6H12O6; myo-inositol C6H12O6;
sucrose C12H22O11; lactose C12H22O11; glucose 6-phosphate C6H13O9P; glycerol 3-phosphate C3H9O6P;
citric acid C6H8O7; malic acid C4H6O5; succinic acid C4H6O4; lactic acid C3H6O3; hippuric acid C9H9NO3;
kynurenine C10H12N2O3; serotonin C10H12N2O; caffeine C8H10N4O2; spermidine C7H19N3; palmitic acid C16H32O2;
stearic acid C18H36O2; oleic acid C18H34O2; linoleic acid C18H32O2; arachidonic acid C20H32O2;
sphingosine C18H37NO2; cortisol C21H30O5; cholic acid C24H40O5; cholesterol C27H46O
"""
METABOLITES = {
    name: Formula.parse(formula)
    for name, formula in (entry.strip().rsplit(" ", 1) for entry in _METABOLITES.split(";"))
}
_REACTIONS = ("CH2", "CH2", "C2H4", "O", "H2", "H2O", "CO2", "C2H2O", "NH", "C2H3NO", "C6H10O5", "HPO3", "SO3", "C6H4")


def make_library(size: int, seed: int = 0) -> dict[str, Formula]:
    """Distinct formulas under 900 Da, grown from the metabolites by common reactions, and so as alike as real ones."""
    random, reactions = np.random.default_rng(seed), [Formula.parse(text) for text in _REACTIONS]
    formulas = list(dict.fromkeys(METABOLITES.values()))
    known = set(formulas)
    while len(formulas) < size:
        formula = formulas[random.integers(len(formulas))]
        formula += reactions[random.integers(len(reactions))] * (1 if random.random() < 0.7 else -1)
        sound = all(count > 0 for _, count in formula.atoms) and formula.count("C") >= 2 and formula.rdbe >= 0
        if sound and formula not in known and formula.mass < 900:
            known.add(formula)
            formulas.append(formula)
    return {f"compound {at}": formula for at, formula in enumerate(formulas[:size])}


def ionise(
    formulas: Sequence[Formula], seed: int = 0, adducts: Sequence[Adduct] = usual_adducts(1), least: float = 5000
) -> pd.DataFrame:
    """`mz`, `intensity`, `formula`, `adduct` and `isotope` of every ion, by m/z. Each compound forms one or more."""
    random, rows = np.random.default_rng(seed), []
    chances = np.array([0.7, 0.4, 0.35, *[0.1] * len(adducts)][: len(adducts)])
    for formula in dict.fromkeys(formulas):
        formed = np.flatnonzero(random.random(len(adducts)) < chances).tolist()
        amount = least * 10 ** min(random.gamma(2, 0.4), 3)
        for adduct in [adducts[at] for at in formed] or adducts[:1]:
            height, pattern = amount * random.lognormal(0, 0.7), isotope_pattern(adduct.ion(formula), 3e-4)
            for shift, abundance, label in zip(*pattern, strict=True):
                mz = adduct.mz(formula.mass) + shift / abs(adduct.charge)
                rows.append((mz, height * abundance, str(formula), adduct.name, label))
    ions = pd.DataFrame(rows, columns=["mz", "intensity", "formula", "adduct", "isotope"])
    return ions.sort_values("mz", ignore_index=True)


def measure(
    ions: pd.DataFrame, seed: int = 0, *, scatter_ppm: float = 0.3, noise_peaks: int = 500, threshold: float = 5000
) -> pd.DataFrame:
    """The ions as a peak list: the weak ones lost, close ones hidden, and the m/z off by a curve and by scatter.

    Noise peaks have no formula.
    """
    random = np.random.default_rng(seed)
    peaks = ions.assign(intensity=ions["intensity"] * random.lognormal(0, 0.08, len(ions)))
    peaks["intensity"] += random.normal(0, threshold / 5, len(peaks))
    peaks = peaks[peaks["intensity"] > threshold]
    noise = {
        "mz": random.uniform(peaks["mz"].min(), peaks["mz"].max(), noise_peaks),
        "intensity": threshold * (1 + random.exponential(0.5, noise_peaks)),
    }
    peaks = pd.concat([peaks, pd.DataFrame(noise).assign(formula="", adduct="", isotope="")]).sort_values("mz")
    resolved = (peaks["mz"].diff() > 2e-6 * peaks["mz"]).cumsum().to_numpy()
    peaks = peaks.reset_index(drop=True)
    peaks = peaks.loc[peaks.groupby(resolved)["intensity"].idxmax()]
    scatter = scatter_ppm * np.sqrt(0.25 + 1.5 * threshold / peaks["intensity"]) * random.standard_t(6, len(peaks))
    peaks["mz"] *= 1 + (1.5 - 2 * np.log(peaks["mz"] / 100) / np.log(8) + scatter) * 1e-6
    return peaks.sort_values("mz", ignore_index=True)


def write_compounds(path: Path, compounds: Mapping[str, Formula] = METABOLITES) -> Path:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([("name", "formula"), *compounds.items()])
    return path
