"""The process that hosts Thermo's library. It sends pickled messages to `thermo.read_thermo` on its stdout."""

import ctypes
import json
import os
import pickle
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from mzwatch.arrays import Floats
from mzwatch.readers.builder import Scan, apply_filter_line
from mzwatch.readers.source import COPY_AGAIN

Message = tuple[Any, ...]


def _messages(path: str, levels: list[int] | None) -> Iterator[Message]:
    try:
        from fisher_py.net_wrapping import ThermoFisher
    except Exception:
        yield "error", "Thermo's library needs Mono, which did not start", "On Debian: apt install mono-complete."
        return
    core = ThermoFisher.CommonCore
    raw = core.RawFileReader.RawFileReaderAdapter.FileFactory(path)
    if raw.IsError or not raw.IsOpen:
        reason = " ".join(str(raw.FileError.ErrorMessage).split())[:200]
        yield "refused", f"Thermo's library cannot open it, so it is cut, corrupt or unfinished ({reason})", COPY_AGAIN
    elif raw.InAcquisition:
        yield "acquiring", "it is still being acquired, or was copied while it was", "Copy it once the run has ended."
    elif raw.GetInstrumentCountOfType(core.Data.Business.Device.MS) == 0:
        yield "error", "it holds no mass spectra", "The acquisition probably failed; check the instrument's log."
    else:
        raw.SelectInstrument(core.Data.Business.Device.MS, 1)
        first, last = raw.RunHeaderEx.FirstSpectrum, raw.RunHeaderEx.LastSpectrum
        if last < max(first, 1):
            yield "error", "it holds no scans", "The acquisition probably ended early; check the instrument's log."
            return
        labels = [str(field.Label).strip(": ") for field in raw.GetTrailerExtraHeaderInformation()]
        for number in range(first, last + 1):
            yield "scan", number / last, *_scan(raw, number, labels, levels)
        yield ("end",)


def _scan(raw: Any, number: int, labels: list[str], levels: list[int] | None) -> Message:
    event, stats = raw.GetScanEventForScanNumber(number), raw.GetScanStatsForScanNumber(number)
    order = int(event.MSOrder)  # negative for parent-ion and neutral-loss scans, which are MS2 too
    scan = Scan(
        id=f"controllerType=0 controllerNumber=1 scan={number}",
        number=number,
        ms_level=order if order > 0 else 2,
        rt_min=stats.StartTime,
        filter=str(raw.GetFilterForScanNumber(number).ToString()),
    )
    apply_filter_line(scan)
    if levels is not None and scan.ms_level not in levels and scan.kind != "srm":
        return scan, None, None, []

    def trailer(label: str) -> float:
        value = raw.GetTrailerExtraValue(number, labels.index(label)) if label in labels else None
        try:
            return float(value or 0)
        except ValueError:
            return 0.0

    scan.injection_ms = trailer("Ion Injection Time (ms)") or np.nan
    if order > 1:
        reactions = [event.GetReaction(at) for at in range(event.MassCount)]
        reaction = reactions[-1]
        centre, mono = reaction.PrecursorMass, trailer("Monoisotopic M/Z") if order == 2 else 0.0
        half = (max(trailer(f"MS{order} Isolation Width"), 0) or reaction.IsolationWidth) / 2
        scan.precursor_mz = mono if abs(mono - centre) < max(half, 3.5) else centre
        scan.precursor_charge = abs(int(trailer("Charge State")))
        middle = centre + reaction.IsolationWidthOffset
        scan.isolation_low_mz, scan.isolation_high_mz = middle - half, middle + half
        scan.collision_energy = reaction.CollisionEnergy if reaction.CollisionEnergyValid else np.nan
    stream = raw.GetCentroidStream(number, False)
    if stream is not None and stream.Length:
        mz, intensity = _array(stream.Masses), _array(stream.Intensities)
    else:
        stored = raw.GetSegmentedScanFromScanNumber(number, stats)
        mz, intensity = _array(stored.Positions), _array(stored.Intensities)
        scan.profile = not stats.IsCentroidScan
    return scan, mz, intensity, list(_transitions(event, scan, mz, intensity)) if scan.kind == "srm" else []


def _transitions(event: Any, scan: Scan, mz: Floats, intensity: Floats) -> Iterator[Message]:
    energy = 0.0 if np.isnan(scan.collision_energy) else round(scan.collision_energy, 2)
    for at in range(event.MassRangeCount):
        window = event.GetMassRange(at)
        height = float(intensity[(mz >= window.Low - 1e-3) & (mz <= window.High + 1e-3)].sum())
        yield (round(scan.precursor_mz, 4), round((window.Low + window.High) / 2, 4), energy, scan.polarity), height


def _array(doubles: Any) -> Floats:
    """Copy a .NET array in one go."""
    from System import IntPtr
    from System.Runtime.InteropServices import Marshal

    values = np.empty(0 if doubles is None else doubles.Length)
    if len(values):
        Marshal.Copy(doubles, 0, IntPtr(ctypes.c_ssize_t(values.ctypes.data).value), len(values))
    return values


def main() -> None:
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the library prints must stay out of the messages
    try:
        for message in _messages(sys.argv[1], json.loads(sys.argv[2])):
            pickle.dump(message, pipe)
    except Exception as error:
        reason = str(error).partition("\n")[0][:200]
        pickle.dump(("error", f"Thermo's library failed on it ({reason})", COPY_AGAIN), pipe)
    pipe.flush()
    os._exit(0)  # Mono can hang as it shuts down


if __name__ == "__main__":
    main()
