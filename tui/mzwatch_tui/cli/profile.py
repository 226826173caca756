"""mzwatch profile."""

from pathlib import Path

from mzwatch.results.stored import StoredResult
from mzwatch_daemon.profile_block import given_settings, profile_block, write_block


def profile(result: Path, /, *, instrument: str = "NAME", out: Path | None = None) -> None:
    """Print the settings that a result was made with, as a block for the configuration.

    Parameters
    ----------
    result
        A result folder.
    instrument
        The instrument whose profile is to get the block.
    out
        Write it to this new file.
    """
    about = StoredResult(result).provenance
    several = len({source["run"] for source in about.inputs}) > 1
    block = profile_block(about.analysis, given_settings(about), instrument, pool=several)
    if out:
        write_block(block, out)
    else:
        print(block, end="")
