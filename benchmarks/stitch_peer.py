"""DIMSpy on one mzML file: ``python stitch_peer.py RUN OUT.tsv`` prints the CPU seconds of its scan processing.

It runs in DIMSpy's own environment, and so imports nothing of ours.
"""

import resource
import sys
from pathlib import Path
from unittest.mock import MagicMock


def cpu_seconds() -> float:
    return sum(sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))


def main(run: str, out: str) -> None:
    sys.modules["dimspy.portals.thermo_raw_portal"] = MagicMock()  # needs .NET, and mzML does not use it
    from dimspy.tools import process_scans

    started = cpu_seconds()
    (peaks,) = process_scans([run], function_noise="median", snr_thres=3, ppm=2, min_fraction=0.5, ncpus=1)
    print(f"\n{cpu_seconds() - started}")
    rows = (f"{mz}\t{intensity}\n" for mz, intensity in zip(peaks.mz, peaks.intensity, strict=True))
    Path(out).write_text("mz\tintensity\n" + "".join(rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
