"""Write simulated spectra and chromatograms as mzML."""

import base64
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from mzwatch.arrays import Array
from mzwatch.run import Chromatogram

_MINUTE = ' unitCvRef="UO" unitAccession="UO:0000031" unitName="minute"'
_POLARITY = {1: ("MS:1000130", "positive scan"), -1: ("MS:1000129", "negative scan")}
_CHROMATOGRAMS = {
    "tic": ("MS:1000235", "total ion current chromatogram"),
    "bpc": ("MS:1000628", "basepeak chromatogram"),
    "srm": ("MS:1001473", "selected reaction monitoring chromatogram"),
    "sim": ("MS:1001472", "selected ion monitoring chromatogram"),
    "other": ("MS:1000626", "chromatogram type"),
}
_HEAD = """<?xml version="1.0" encoding="utf-8"?>
<mzML xmlns="http://psi.hupo.org/ms/mzml" version="1.1.0">
<cvList count="2"><cv id="MS" fullName="PSI-MS" URI="psi-ms.obo"/><cv id="UO" fullName="UO" URI="unit.obo"/></cvList>
<fileDescription><fileContent/></fileDescription>
<softwareList count="1"><software id="mzwatch" version="simulated"/></softwareList>
<instrumentConfigurationList count="1"><instrumentConfiguration id="IC"/></instrumentConfigurationList>
<dataProcessingList count="1"><dataProcessing id="DP"><processingMethod order="0" softwareRef="mzwatch"/>
</dataProcessing></dataProcessingList>
<run id="simulated" defaultInstrumentConfigurationRef="IC">
"""


@dataclass(frozen=True)
class Spectrum:
    mz: Array
    intensity: Array
    rt_min: float
    ms_level: int = 1
    polarity: int = 1
    profile: bool = False
    window: tuple[float, float] | None = None
    injection_ms: float | None = None
    precursor_mz: float | None = None
    precursor_charge: int = 0
    isolation: tuple[float, float] | None = None
    filter: str = ""


def write_mzml(
    path: Path,
    spectra: Iterable[Spectrum] = (),
    chromatograms: Sequence[Chromatogram] = (),
    *,
    compress: bool = True,
    count: int | None = None,
) -> Path:
    """Give `count` with a generator of spectra, and they are never all in memory."""
    if count is None:
        spectra = list(spectra)
        count = len(spectra)
    with path.open("w", encoding="utf-8") as file:
        file.write(_HEAD)
        if count:
            file.write(f'<spectrumList count="{count}" defaultDataProcessingRef="DP">\n')
            file.writelines(_spectrum(spectrum, at, compress) for at, spectrum in enumerate(spectra))
            file.write("</spectrumList>\n")
        if chromatograms:
            file.write(f'<chromatogramList count="{len(chromatograms)}" defaultDataProcessingRef="DP">\n')
            file.writelines(_chromatogram(trace, at, compress) for at, trace in enumerate(chromatograms))
            file.write("</chromatogramList>\n")
        file.write("</run>\n</mzML>\n")
    return path


def _param(accession: str, name: str, value: object = "", unit: str = "") -> str:
    return f'<cvParam cvRef="MS" accession="{accession}" name="{name}" value={quoteattr(str(value))}{unit}/>'


def _array(values: Array, dtype: str, kind: str, compress: bool) -> str:
    raw = np.asarray(values, dtype).tobytes()
    text = base64.b64encode(zlib.compress(raw, 1) if compress else raw).decode()
    width = _param("MS:1000523", "64-bit float") if dtype == "<f8" else _param("MS:1000521", "32-bit float")
    packing = _param("MS:1000574", "zlib compression") if compress else _param("MS:1000576", "no compression")
    return (
        f'<binaryDataArray encodedLength="{len(text)}">{width}{packing}{kind}<binary>{text}</binary></binaryDataArray>'
    )


def _arrays(x: Array, x_kind: str, intensity: Array, compress: bool) -> str:
    second = _array(intensity, "<f4", _param("MS:1000515", "intensity array"), compress)
    return f'<binaryDataArrayList count="2">{_array(x, "<f8", x_kind, compress)}{second}</binaryDataArrayList>'


def _isolation(target: float, bounds: tuple[float, float] | None = None) -> str:
    params = _param("MS:1000827", "isolation window target m/z", target)
    if bounds:
        params += _param("MS:1000828", "isolation window lower offset", target - bounds[0])
        params += _param("MS:1000829", "isolation window upper offset", bounds[1] - target)
    return f"<isolationWindow>{params}</isolationWindow>"


def _scan(spectrum: Spectrum) -> str:
    scan = _param("MS:1000016", "scan start time", spectrum.rt_min, _MINUTE)
    if spectrum.filter:
        scan += _param("MS:1000512", "filter string", spectrum.filter)
    if spectrum.injection_ms is not None:
        scan += _param("MS:1000927", "ion injection time", spectrum.injection_ms)
    if spectrum.window:
        limits = _param("MS:1000501", "scan window lower limit", spectrum.window[0])
        limits += _param("MS:1000500", "scan window upper limit", spectrum.window[1])
        scan += f'<scanWindowList count="1"><scanWindow>{limits}</scanWindow></scanWindowList>'
    return f'<scanList count="1"><scan>{scan}</scan></scanList>'


def _precursor(spectrum: Spectrum) -> str:
    target = spectrum.precursor_mz or (sum(spectrum.isolation) / 2 if spectrum.isolation else None)
    if target is None:
        return ""
    ion = _param("MS:1000744", "selected ion m/z", target)
    if spectrum.precursor_charge:
        ion += _param("MS:1000041", "charge state", spectrum.precursor_charge)
    return (
        f'<precursorList count="1"><precursor>{_isolation(target, spectrum.isolation)}<selectedIonList count="1">'
        f"<selectedIon>{ion}</selectedIon></selectedIonList><activation/></precursor></precursorList>"
    )


def _spectrum(spectrum: Spectrum, at: int, compress: bool) -> str:
    params = _param("MS:1000511", "ms level", spectrum.ms_level)
    params += (
        _param("MS:1000128", "profile spectrum") if spectrum.profile else _param("MS:1000127", "centroid spectrum")
    )
    params += _param(*_POLARITY[spectrum.polarity]) if spectrum.polarity else ""
    arrays = _arrays(spectrum.mz, _param("MS:1000514", "m/z array"), spectrum.intensity, compress)
    return (
        f'<spectrum index="{at}" id="scan={at + 1}" defaultArrayLength="{len(spectrum.mz)}">'
        f"{params}{_scan(spectrum)}{_precursor(spectrum)}{arrays}</spectrum>\n"
    )


def _chromatogram(trace: Chromatogram, at: int, compress: bool) -> str:
    body = _param(*_CHROMATOGRAMS[trace.kind]) + (_param(*_POLARITY[trace.polarity]) if trace.polarity else "")
    if not np.isnan(trace.precursor_mz):
        known = not np.isnan(trace.collision_energy)
        energy = _param("MS:1000045", "collision energy", trace.collision_energy) if known else ""
        body += f"<precursor>{_isolation(trace.precursor_mz)}<activation>{energy}</activation></precursor>"
    if not np.isnan(trace.product_mz):
        body += f"<product>{_isolation(trace.product_mz)}</product>"
    body += _arrays(trace.time_min, _param("MS:1000595", "time array", "", _MINUTE), trace.intensity, compress)
    length = len(trace.time_min)
    return f'<chromatogram index="{at}" id={quoteattr(trace.id)} defaultArrayLength="{length}">{body}</chromatogram>\n'
