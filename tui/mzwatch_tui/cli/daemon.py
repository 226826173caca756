"""mzwatch daemon."""

from mzwatch_daemon.service import serve
from mzwatch_tui.cli.options import DEFAULT_CONFIG, ConfigFile, Switch


def daemon(*, config: ConfigFile = DEFAULT_CONFIG, once: Switch = False) -> None:
    """Watch the folders and run the analyses, until SIGTERM or Ctrl-C.

    Parameters
    ----------
    once
        Process what is there, then exit. A job that fails does not change the exit status; ask `status`.
    """
    serve(config, once=once)
