"""The files that VIPER's .par and .ini files name."""

from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

from mzwatch.errors import InputError
from mzwatch.readers.ini import Entry, read_ini


@dataclass(frozen=True)
class ViperFiles:
    ini: Path
    named_inputs: Entry | None = None

    def inputs(self) -> list[Path]:
        entry = self.named_inputs
        return [_required(entry, text) for text in entry.text.split("|") if text.strip()] if entry else []


def viper_files(path: Path) -> ViperFiles:
    """`path` is an .ini, or a .par that names one."""
    if path.suffix.lower() != ".par":
        return ViperFiles(path)
    par = read_ini(path)
    entry = par.get("", "IniFilePath")
    if entry is None:
        raise InputError("it has no IniFilePath", path=path, remedy="Add that line, or give the .ini file itself.")
    return ViperFiles(_required(entry, entry.text), par.get("", "InputFilePath"))


def locate(entry: Entry, text: str) -> Path | None:
    """The file at that path, or else the one of that name beside the file that names it, in any letter case."""
    folder, written = entry.path.parent, text.strip().strip('"')
    name = PureWindowsPath(written).name.casefold()
    try:
        # A Windows share is not followed: the name alone is looked for.
        direct = [] if written.startswith(("\\\\", "//")) else [folder / written.replace("\\", "/")]
        beside = sorted(path for path in folder.iterdir() if path.name.casefold() == name)
        return next((path for path in (*direct, *beside) if path.is_file()), None)
    except (OSError, ValueError):
        return None


def _required(entry: Entry, text: str) -> Path:
    path = locate(entry, text)
    if path is None:
        remedy = f"Correct the path, or put {PureWindowsPath(text.strip()).name} beside this file."
        raise entry.error(f"there is no file {text.strip()}", remedy)
    return path
