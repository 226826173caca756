"""The keys of an MS-DIAL parameter file that apply here, merged with the settings that overrule them."""

import math
import re
from pathlib import Path

from mzwatch.analyses.adducts.detection.parameters import Detection
from mzwatch.analyses.adducts.settings import AdductSettings
from mzwatch.chem.tolerance import Tolerance
from mzwatch.errors import ConfigError, InputError
from mzwatch.notices import listed, warn
from mzwatch.readers.numbers import parse_number
from mzwatch.readers.text import numbered_lines

_KEYS = {
    "retention time begin": (0, 1e5),
    "retention time end": (1e-3, 1e5),
    "mass range begin": (0, 1e6),
    "mass range end": (1, 1e6),
    "smoothing level": (0, 20),
    "minimum peak width": (0, 100),
    "minimum peak height": (0, 1e15),
    "mass slice width": (1e-4, 1),
    "retention time tolerance for alignment": (1e-3, 10),
    "ms1 tolerance for alignment": (1e-5, 1),
}
_WIDEST_TRACE_DA = 0.01
"""MS-DIAL's slices may be far wider than an ion, since it looks at each one's base peak. A trace must not be."""


def detection_of(settings: AdductSettings) -> Detection:
    file = read_msdial(settings.msdial_parameters) if settings.msdial_parameters else {}

    def choose(setting: float | None, key: str, default: float) -> float:
        if setting is not None and file.get(key, setting) != setting:
            warn(f"MS-DIAL's {key} of {file[key]:g} has no effect, since a setting gives {setting:g}.")
        return file.get(key, default) if setting is None else setting

    trace = Tolerance(settings.trace_tolerance_ppm) if settings.trace_tolerance_ppm else None
    if trace is None and "mass slice width" in file:
        trace = Tolerance(min(file["mass slice width"] / 2, _WIDEST_TRACE_DA), "Da")
        if trace.value < file["mass slice width"] / 2:
            warn(f"MS-DIAL's mass slice width is wider than one ion; mass traces are kept to {trace.value:g} Da.")
    elif "mass slice width" in file:
        warn("MS-DIAL's mass slice width has no effect, since trace_tolerance_ppm is set.")
    align_da = file.get("ms1 tolerance for alignment")
    smoothing = choose(settings.smoothing_scans, "smoothing level", -1)
    detection = Detection(
        rt_range_min=(
            choose(settings.rt_start_min, "retention time begin", -math.inf),
            choose(settings.rt_end_min, "retention time end", math.inf),
        ),
        precursor_range=(file.get("mass range begin", 0), file.get("mass range end", math.inf)),
        trace_tolerance=trace,
        min_height=choose(settings.min_height, "minimum peak height", 0),
        min_points=max(2, round(choose(settings.min_points, "minimum peak width", 3))),
        smoothing_scans=None if smoothing < 0 else round(smoothing),
        align_tolerance=Tolerance(align_da, "Da") if align_da else Tolerance(settings.identity_tolerance_ppm),
        align_tolerance_min=choose(settings.align_tolerance_min, "retention time tolerance for alignment", 0.5),
    )
    for what, (begin, end) in (("time", detection.rt_range_min), ("mass", detection.precursor_range)):
        if begin >= end:
            problem = f"the {what} range begins at {begin:g} and ends at {end:g}"
            raise ConfigError(problem, path=settings.msdial_parameters, remedy="Make it begin before it ends.")
    return detection


def read_msdial(path: Path) -> dict[str, float]:
    """The applicable ``key: value`` lines, by their keys in lower case. A warning names all the others."""
    values: dict[str, float] = {}
    idle: list[str] = []
    for number, line in numbered_lines(path):
        text = " ".join(line.split("#")[0].replace('"', "").split()).lower().replace("ms1 mass range", "mass range")
        key = next((key for key in _KEYS if text.startswith(key)), None)
        if key is None:
            idle += [re.split("[:=]", line)[0].strip(' \t"')[:80]] if re.search("[:=]", text) else []
            continue
        try:
            value = parse_number(text.removeprefix(key).lstrip(" :=").rstrip(" ;"))
            if not _KEYS[key][0] <= value <= _KEYS[key][1]:
                raise ValueError(f"{value:g} is not between {_KEYS[key][0]:g} and {_KEYS[key][1]:g}")
            if values.setdefault(key, value) != value:
                raise ValueError(f"it is {value:g} here and {values[key]:g} further up")
        except ValueError as error:
            raise InputError(str(error), path=path, place=f"line {number}, '{key}'", remedy="Correct it.") from None
    if not values:
        remedy = "It should have lines such as 'Minimum peak height: 1000'."
        raise InputError("it has none of MS-DIAL's keys for peak detection", path=path, remedy=remedy)
    if idle:
        warn(f"These keys of {path.name} have no effect: {listed(dict.fromkeys(idle), 60)}.")
    return values
