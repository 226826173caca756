"""The values that a search runs with: settings over SpecOMS's parameter file over the method's defaults."""

import math
from dataclasses import dataclass
from typing import Any

from mzwatch.analyses.search.database.digestion import Digestion, fixed_masses
from mzwatch.analyses.search.settings import RANGES, SearchSettings
from mzwatch.analyses.search.specoms.files import SpecomsFiles, read_parameters
from mzwatch.chem.tolerance import Tolerance
from mzwatch.errors import ConfigError

_DEFAULTS: dict[str, tuple[Any, Any]] = {  # for open, and for specoms
    "missed_cleavages": (1, 0),
    "min_length": (7, 7),
    "max_length": (30, 25),
    "decoys": (True, False),
    "min_shift_da": (-150.0, -500.0),
    "max_shift_da": (500.0, math.inf),
    "min_charge": (1, 1),
    "max_charge": (6, 3),
    "min_peaks": (10, 20),
    "max_peaks": (150, 50),
    "min_shared_peaks": (4, 8),
    "locate_shifts": (True, True),
    "mass_decimals": (2, 2),
    "decimal_tolerance": (2, 2),
    "single_match": (True, True),
}
_WINDOWS = {"unbounded": (-math.inf, math.inf), "narrow": (0.0, 0.0)}


@dataclass(frozen=True)
class Plan:
    """See `SearchSettings` for the meanings."""

    specoms: bool
    files: SpecomsFiles
    digestion: Digestion
    precursor_tolerance: Tolerance
    fragment_tolerance: Tolerance
    fdr: float
    seed: int
    warnings: list[str]
    min_shift_da: float
    max_shift_da: float
    min_charge: int
    max_charge: int
    min_peaks: int
    max_peaks: int
    min_shared_peaks: int
    locate_shifts: bool
    mass_decimals: int
    decimal_tolerance: int
    single_match: bool


def make_plan(settings: SearchSettings) -> Plan:
    files, specoms = settings.files(), settings.is_specoms
    from_file, warnings = read_parameters(files.parameters, SearchSettings) if files.parameters else ({}, [])
    values = {name: defaults[specoms] for name, defaults in _DEFAULTS.items()} | from_file
    values |= {name: getattr(settings, name) for name in _DEFAULTS if getattr(settings, name) is not None}
    if settings.window in _WINDOWS:
        values["min_shift_da"], values["max_shift_da"] = _WINDOWS[settings.window]
    for low, high in RANGES:
        if values[low] > values[high]:
            problem = f"{low} ({values[low]:g}) is above {high} ({values[high]:g})"
            raise ConfigError(problem, path=files.parameters, remedy="Set both.")
    digestion = Digestion(
        enzyme=settings.enzyme,
        fixed=fixed_masses(settings.fixed_modifications),
        every_ion=specoms,
        **{name: values.pop(name) for name in ("missed_cleavages", "min_length", "max_length", "decoys")},
    )
    if specoms:
        fragments = Tolerance((values["decimal_tolerance"] + 0.5) / 10 ** values["mass_decimals"], "Da")
    elif settings.fragment_tolerance_da:
        fragments = Tolerance(settings.fragment_tolerance_da, "Da")
    else:
        fragments = Tolerance(settings.fragment_tolerance_ppm)
    precursors = Tolerance(settings.precursor_tolerance_ppm)
    return Plan(specoms, files, digestion, precursors, fragments, settings.fdr, settings.seed, warnings, **values)
