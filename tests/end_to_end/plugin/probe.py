"""An analysis from another package, which does what its input file tells it to."""

import os
import signal
import time
from pathlib import Path

from mzwatch import Analysis, InputError, Result, Settings


class ProbeSettings(Settings):
    scale: float = 1.0
    """Multiplies the value."""
    table: Path | None = None
    """A file that the result depends on."""


def probe(inputs, settings, progress):
    total = 0.0
    for path in inputs:
        order, _, argument = path.read_text().partition("\n")[0].strip().partition(" ")
        if order == "bad":
            raise InputError("it is no good", path=argument or path, remedy="Mend it.")
        if order == "bug":
            raise KeyError("oops")
        if order == "crash" and not Path(argument or "/nonexistent").exists():
            if argument:
                Path(argument).touch()
            os.kill(os.getpid(), signal.SIGSEGV)
        hoard = b"x" * 400_000_000 if order == "hoard" else b""
        while hoard or order == "hang" or (order == "gate" and not Path(argument).exists()):
            progress(0.5, "held")
            time.sleep(0.02)
        if order == "sleep":
            time.sleep(float(argument))
        total += float(argument) if order == "value" else 0
    files = {"big": lambda path: Path("/dev/full").write_text("x")} if order == "fill" else {}
    return Result({"value": total * settings.scale, "runs": len(inputs)}, files=files)


ANALYSIS = Analysis("probe", "Do as the file says.", ProbeSettings, "probe:probe")
