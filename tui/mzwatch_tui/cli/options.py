"""Options that several commands take."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

DEFAULT_CONFIG = Path("mzwatch.toml")
ConfigFile = Annotated[Path, Parameter(help="The configuration file.", env_var="MZWATCH_CONFIG", show_env_var=False)]
Switch = Annotated[bool, Parameter(negative=(), show_default=False)]
JsonSwitch = Annotated[bool, Parameter("--json", negative=(), show_default=False, help="Print one JSON object.")]
