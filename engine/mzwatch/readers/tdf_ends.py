"""Whether a timsTOF run's two files are closed and whole. It needs no numpy, as the daemon asks it often."""

import sqlite3
from contextlib import closing
from pathlib import Path

from mzwatch.readers.sqlite import connect

NOT_CLOSED = "Bruker has not marked it as closed"


def missing_in_tims(tables: Path, binary: Path) -> str:
    """Why the run cannot be finished, or "". A copy that has paused lacks the end of one file or the other."""
    try:
        with closing(connect(tables)) as database:
            closed = database.execute("SELECT Value FROM GlobalMetadata WHERE Key = 'ClosedProperly'").fetchone()
            if closed and str(closed[0]) != "1":
                return NOT_CLOSED
            if _ends_in_zeros(tables) and database.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
                raise sqlite3.DatabaseError
            framed = database.execute("SELECT 1 FROM sqlite_master WHERE name = 'Frames' COLLATE NOCASE").fetchone()
            last = framed and database.execute("SELECT MAX(TimsId) FROM Frames WHERE NumPeaks > 0").fetchone()[0]
    except (sqlite3.Error, UnicodeError):
        return f"its {tables.name} is not complete"
    if not isinstance(last, int) or last < 0:
        return ""
    with binary.open("rb") as file:
        size = file.seek(0, 2)
        file.seek(min(last, size))
        length = int.from_bytes(file.read(4), "little")  # 0 where the copier has only reserved the space
    return f"its {binary.name} is cut short: the last frame is missing" if length < 8 or last + length > size else ""


def _ends_in_zeros(path: Path) -> bool:
    with path.open("rb") as file:
        file.seek(max(file.seek(0, 2) - 4096, 0))
        return not file.read().strip(b"\0")
