"""Plain labels, the methods paragraph, and the settings as resolved."""

from typing import Any

from mzwatch.analyses.srm.experiment.pooling import Experiment
from mzwatch.analyses.srm.settings import SrmSettings
from mzwatch.analyses.srm.statistics.outputs import statistics_methods
from mzwatch.analyses.srm.statistics.scoring import Scoring
from mzwatch.quant.quantities import LABELS as QUANTITY_LABELS
from mzwatch.results.model import Label

_AREA = "intensity x s"
_UNFLAGGED = "Without the transitions that have interference or a bad shape."
LABELS = QUANTITY_LABELS | {
    "confident_targets": Label("confident peaks", "", "Targets with a confident peak group, counted in each run."),
    "confident_percent": Label("confident", "%", "Of all targets in all runs."),
    "median_area": Label("median area", _AREA, "Of the confident peak groups."),
    "median_light_heavy_ratio": Label("median light/heavy", "", "Of the confident peak groups."),
    "median_fwhm_s": Label("median peak width", "s", "At half height."),
    "flagged_transitions": Label("flagged transitions", "", "Those with interference or a poor peak shape."),
    "unmapped_transitions": Label("unmapped transitions", "", "Listed transitions that have no trace."),
    "ambiguous_transitions": Label("ambiguous transitions", "", "Listed transitions that several traces fit alike."),
    "mapped_transitions": Label("mapped transitions", "", "Listed transitions that have a trace."),
    "unlisted_traces": Label("unlisted traces", "", "SRM traces, or PRM and DIA windows, that the list does not use."),
    "workflow": Label("workflow", "", "LABEL_FREE, SPIKE_IN or LABEL."),
    "target": Label("analyte", "", "The name in quantities and review decisions."),
    "transition_group_id": Label("transition group", "", "The list's name for an analyte's transitions."),
    "transition_name": Label("transition"),
    "transition_list": Label("transition list"),
    "confident": Label("confident", "", "Whether the peak is accepted, and so has a quantity."),
    "confident_runs": Label("confident runs", "", "The runs in which it has a quantity."),
    "area": Label("area", _AREA, "Above the background, summed over the quantitative transitions."),
    "area_unflagged": Label("unflagged area", _AREA, _UNFLAGGED),
    "area_with_background": Label("area with background", _AREA),
    "height": Label("height", "", "Above the background."),
    "light_heavy_ratio": Label("light/heavy", "", "Of the areas of the fragments that both labels have."),
    "light_heavy_ratio_unflagged": Label("unflagged light/heavy", "", _UNFLAGGED),
    "light_heavy_height_ratio": Label("light/heavy by height"),
    "reference_area": Label("reference area", _AREA, "Of the labelled standard."),
    "reference_area_unflagged": Label("unflagged reference area", _AREA, _UNFLAGGED),
    "reference_height": Label("reference height"),
    "reference_signal_to_noise": Label("reference S/N"),
    "reference_apex_min": Label("reference apex", "min", "Given where the reference elutes at its own time."),
    "signal_to_noise": Label("S/N", "", "The height over the noise beside the peak; in quadrature over transitions."),
    "apex_min": Label("apex", "min", "The retention time."),
    "start_min": Label("start", "min", "The first integration boundary."),
    "end_min": Label("end", "min", "The second integration boundary."),
    "expected_min": Label("expected time", "min", "The list's retention time, fitted to this run."),
    "shift_min": Label("time shift", "min", "Add it to align this run's time with the others'."),
    "median_shift_min": Label("time shift", "min", "Add it to align this run's time with the others'."),
    "passed_over_min": Label("passed over", "min", "A clear peak that is not at the other runs' time."),
    "fwhm_s": Label("width", "s", "At half height."),
    "peak_width_s": Label("peak width", "s", "The usual width at half height."),
    "truncated": Label("truncated", "", "Whether the time window cuts the peak."),
    "transitions": Label("transitions", "", "How many of the analyte's were measured."),
    "flags": Label("flags", "", "What is wrong with any of its transitions."),
    "flagged": Label("flagged", "", "Whether any of the flags is set."),
    "interference": Label("interference", "", "Its area exceeds what the other transitions predict."),
    "bad_shape": Label("bad shape", "", "Its shape differs from the other transitions'."),
    "shoulder": Label("shoulder", "", "The peak has a shoulder, a second top or a flat top."),
    "tailing": Label("tailing", "", "The peak tails or fronts."),
    "jagged": Label("jagged", "", "The peak is rougher than the noise beside it explains."),
    "asymmetry": Label("asymmetry", "", "The tail's width over the front's, at a tenth of the height."),
    "dent": Label("dent", "", "How far a shoulder's notch lies below one smooth peak, as a share of the height."),
    "flatness": Label("flatness", "", "The width at 80% of the height over that at 30%; 0.43 for a Gaussian."),
    "jaggedness": Label("jaggedness", "", "The share of its ups and downs beyond one rise and one fall."),
    "shape_misfit": Label("shape misfit", "", "The share of its peak that the common shape does not explain."),
    "shape_correlation": Label("shape correlation", "", "The mean correlation between the transitions."),
    "library_similarity": Label("library match", "", "1 less the normalised spectral angle to the list's intensities."),
    "light_heavy_similarity": Label("reference match", "", "1 less the normalised spectral angle to the reference."),
    "mass_error_ppm": Label("mass error", "ppm", "The fragments' weighted mean."),
    "precursor_area": Label("MS1 area", _AREA, "Of the precursor's first three isotopes."),
    "precursor_correlation": Label("MS1 correlation", "", "Of the precursor's trace with the fragments' sum."),
    "precursor_similarity": Label("isotope match", "", "1 less the normalised spectral angle to the usual pattern."),
    "precursor_mz": Label("precursor", "m/z"),
    "product_mz": Label("product", "m/z"),
    "isotope": Label("label"),
    "quantitative": Label("quantifier", "", "Whether it counts in the area."),
    "location_score": Label("location score", "", "How sure it is that the analyte elutes here."),
    "chosen": Label("chosen", "", "Whether it is the record's peak."),
    "time_slope": Label("time slope", "", "Of the line from the list's times to this run's."),
    "time_intercept_min": Label("time intercept", "min"),
    "time_scatter_min": Label("time scatter", "min", "Of the clear peaks around that line."),
}


def resolved_settings(experiment: Experiment) -> dict[str, Any]:
    """Where the runs differ, a tolerance is the widest and the peak width the median."""
    resolved: dict[str, Any] = {"workflow": experiment.workflow}
    for tolerance in sorted((run.measured.tolerance for run in experiment.runs), key=lambda one: one.value):
        resolved[f"mz_tolerance_{tolerance.unit.lower()}"] = tolerance.value
    widths = sorted(60 * run.picker.scale.width_min for run in experiment.runs)
    return resolved | {"peak_width_s": round(widths[len(widths) // 2], 2)}


def methods(experiment: Experiment, scoring: Scoring, settings: SrmSettings) -> str:
    first, count = experiment.runs[0].measured, len(experiment.runs)
    within = f"within {first.tolerance.value:g} {first.tolerance.unit}"
    sentences = [
        f"SRM traces were matched to the transition list {within}."
        if first.mode == "SRM"
        else f"Fragment ion chromatograms were extracted from the {first.mode} spectra {within}.",
        "Peak groups were picked with integration boundaries that all of an analyte's transitions share"
        + (", guided by the labelled standard" if experiment.workflow == "SPIKE_IN" else "")
        + (f", and at the same aligned retention time in all {count} runs." if count > 1 else "."),
        "Areas were integrated above a level background and summed over the quantitative transitions.",
        statistics_methods(scoring, settings),
    ]
    rule = f"co-eluting transitions at a signal to noise of at least {settings.min_signal_to_noise:g}"
    if not scoring.rates:
        sentences.append(f"Peaks were accepted with {rule}.")
    elif scoring.shifted_d_score is None:
        sentences.append(f"Peaks were accepted at q <= {max(settings.fdr, scoring.rates.least_q):.2g}.")
    else:
        sentences.append(
            f"Peaks were accepted at q <= {settings.fdr:g}, or with {rule} if they were large and on time or had the "
            "shape of their standard."
        )
    return " ".join(sentences)
