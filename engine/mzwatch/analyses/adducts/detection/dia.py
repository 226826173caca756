"""Pairs in a wide-SIM/MS2 or other data-independent run: features of each window that differ by a loss."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mzwatch.acquisition.grouping import common
from mzwatch.analyses.adducts.detection.coelution import compare_traces, pair_features, product_share
from mzwatch.analyses.adducts.detection.cycle import Window
from mzwatch.analyses.adducts.detection.envelopes import isotope_ratios
from mzwatch.analyses.adducts.detection.features import Features, find_features, profiles, smoothing_scans
from mzwatch.analyses.adducts.detection.pairs import (
    APART,
    BACKGROUND,
    KEPT,
    UNLIKE,
    PairSet,
    SearchedLosses,
    heavy_tail,
    ppm_off,
)
from mzwatch.analyses.adducts.detection.parameters import Detection
from mzwatch.analyses.adducts.detection.scatter import trace_tolerance
from mzwatch.analyses.adducts.settings import AdductSettings
from mzwatch.analysis import Progress
from mzwatch.arrays import Floats, Ints
from mzwatch.compute import in_threads
from mzwatch.errors import AnalysisError
from mzwatch.results.model import Series
from mzwatch.run import Run

_EDGE_MZ = 0.5
"""A quadrupole still passes ions this far outside its window."""


@dataclass(frozen=True)
class _Side:
    """A window's precursors or products, with the raw profiles of those that are in a pair."""

    features: Features
    paired: Ints
    raw: Floats
    background: Floats

    def series(self, name: str, feature: int) -> Series:
        row = self.raw[np.searchsorted(self.paired, feature)]
        steps = np.arange(len(row)) + self.features.apex[feature] - len(row) // 2
        inside = (steps >= 0) & (steps < len(self.features.time_min))
        return Series(name, self.features.time_min[steps[inside]], row[inside])


def search_windows(
    run: Run,
    windows: Sequence[Window],
    search: SearchedLosses,
    settings: AdductSettings,
    detection: Detection,
    progress: Progress,
) -> PairSet:
    for window in windows:
        for scans in (window.surveys, window.fragments):
            if not (steps := np.diff(run.scans.rt_min[scans]) > 0).all():
                place = f"scan {run.scans.number[scans[steps.argmin() + 1]]}"
                problem = "its time is missing, or not later than in the cycle before"
                raise AnalysisError(problem, path=run.path, place=place, remedy="Convert the run again.")
    in_surveys = detection.trace_tolerance or trace_tolerance(run, [window.surveys for window in windows])
    in_fragments = detection.trace_tolerance or trace_tolerance(run, [window.fragments for window in windows])

    def search_window(window: Window) -> tuple[pd.DataFrame, _Side, _Side]:
        low, high = window.low_mz - _EDGE_MZ, window.high_mz + _EDGE_MZ
        precursors = find_features(run, window.surveys, (low, high), in_surveys, detection)
        products = find_features(
            run, window.fragments, (0, high + max(0, -search.masses.min())), in_fragments, detection
        )
        return _pair_up(run, precursors, products, search, settings)

    searched = []
    for first in range(0, len(windows), 8):
        progress(first / len(windows), f"pairing features of {run.name}")
        searched += in_threads(search_window, windows[first : first + 8])
    frames, precursors, products = zip(*searched, strict=True)
    pairs = pd.concat(frames, ignore_index=True)
    window_of = np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])
    own = pairs[["precursor_id", "product_id"]].to_numpy(copy=True)
    counts = [np.array([len(side.features.mz) for side in sides]) for sides in (precursors, products)]
    for column, count in zip(("precursor_id", "product_id"), counts, strict=True):
        pairs[column] += (np.cumsum(count) - count)[window_of]

    def draw(pair: int) -> list[Series]:
        window, (precursor, product) = window_of[pair], own[pair]
        return [precursors[window].series("precursor", precursor), products[window].series("product", product)]

    facts = {
        "windows": len(windows),
        "cycle_s": 60 * float(np.median([side.features.cycle_min for side in products])),
        "lag_s": 60 * float(np.median([_lag_min(run, window) for window in windows])),
        "precursor_features": int(counts[0].sum()),
        "product_features": int(counts[1].sum()),
    }
    facts["smoothing_scans"] = smoothing_scans(detection, facts["cycle_s"] / 60)
    if in_surveys.unit == "ppm":
        facts |= {"precursor_trace_ppm": in_surveys.value, "product_trace_ppm": in_fragments.value}
    return PairSet("dia", search, pairs, draw, facts)


def _lag_min(run: Run, window: Window) -> float:
    before = window.surveys[np.maximum(np.searchsorted(window.surveys, window.fragments) - 1, 0)]
    return float(np.median(run.scans.rt_min[window.fragments] - run.scans.rt_min[before]))


def _pair_up(
    run: Run, precursors: Features, products: Features, search: SearchedLosses, settings: AdductSettings
) -> tuple[pd.DataFrame, _Side, _Side]:
    loss, one, two = pair_features(
        precursors, products, search.masses, settings.mass_tolerance_ppm, settings.rt_tolerance_min
    )
    # Most chance pairs lie further apart than their peaks are wide. Only a real loss's are worth a closer look.
    apart = abs(products.rt_min[two] - precursors.rt_min[one]) > max(0.6, 2 * settings.max_shift_fwhm) * np.maximum(
        precursors.fwhm_min[one], products.fwhm_min[two]
    )
    worth = ~apart | (loss < len(search.losses))
    loss, one, two, apart = loss[worth], one[worth], two[worth], apart[worth]

    sides, rows, rise = [], [], []
    for features, chosen in ((precursors, one), (products, two)):
        paired, row = np.unique(chosen, return_inverse=True)
        side = _Side(features, paired, *profiles(run, features, paired))
        sides.append(side)
        rows.append(row)
        rise.append(features.smoothed_height[chosen] >= settings.min_peak_to_background * side.background[row])
    correlation, points, shift, log_width_ratio = compare_traces(
        precursors, products, (one, two), (rows[0], rows[1]), (sides[0].raw, sides[1].raw)
    )
    signal_to_noise = np.minimum(precursors.height[one] / precursors.noise, products.height[two] / products.noise)
    log_ratio = np.log(products.height[two] / precursors.height[one])
    share, of_all = product_share(precursors, products, (one, two))
    pairs = {
        "loss_id": loss,
        "precursor_id": one,
        "product_id": two,
        "polarity": np.full(len(loss), run.scans.polarity[products.scans[0]] or 1),
        "faims_cv": run.scans.faims_cv[products.scans[0]],
        "collision_energy": common(run.scans.collision_energy[products.scans]),
        "precursor_mz": precursors.mz[one],
        "product_mz": products.mz[two],
        "ppm_error": ppm_off(products.mz[two], precursors.mz[one], search.masses[loss]),
        "uncertainty_ppm": np.hypot(
            precursors.uncertainty_ppm[one] * precursors.mz[one] / products.mz[two], products.uncertainty_ppm[two]
        ),
        "rt_min": precursors.rt_min[one],
        "product_rt_min": products.rt_min[two],
        "fwhm_min": precursors.fwhm_min[one],
        "precursor_height": precursors.height[one],
        "product_height": products.height[two],
        "precursor_area": precursors.area[one],
        "product_area": products.area[two],
        "correlation": correlation,
        "shift_fwhm": shift,
        "points": points,
        "base_peak_percent": 100 * share,
        "support": _support(correlation, points, shift, log_width_ratio, log_ratio, of_all, signal_to_noise),
        "verdict": np.select(
            [
                ~(rise[0] & rise[1]),
                apart | (abs(shift) > settings.max_shift_fwhm),
                (correlation < settings.min_correlation) | (points < 2),
            ],
            [BACKGROUND, APART, UNLIKE],
            KEPT,
        ),
    }
    real = np.flatnonzero(loss < len(search.losses))
    around_apex = precursors.scans.take(precursors.apex[one[real], None] + np.arange(-1, 2), mode="clip")
    isotopes = pd.DataFrame(isotope_ratios(run, around_apex, precursors.mz[one[real]]), real)
    return pd.DataFrame(pairs).join(isotopes), sides[0], sides[1]


def _support(
    correlation: Floats,
    points: Floats,
    shift: Floats,
    log_width_ratio: Floats,
    log_ratio: Floats,
    share: Floats,
    signal_to_noise: Floats,
) -> Floats:
    """Each term levels off where true pairs lie, or else strong chance pairs would outrank weak true ones."""
    support: Floats = (
        2 * np.arctanh(np.clip(correlation, -0.97, 0.97)) * np.sqrt(np.clip(points - 1, 0, 5) / 5)
        + heavy_tail(shift, 0.1)
        + heavy_tail(log_width_ratio, 0.25)
        + heavy_tail(log_ratio, 1.5)
        + 1.5 * np.log(share)  # a nucleoside breaks at its weakest bond, so the product is most of its fragments
        + np.log(np.minimum(signal_to_noise, 20))
    )
    return support
