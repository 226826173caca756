"""The ledger's file, and those that SQLite keeps beside it."""

import sqlite3
from pathlib import Path


def remove_log(path: Path) -> None:
    for ending in ("-wal", "-shm"):
        path.with_name(path.name + ending).unlink(missing_ok=True)


def inode(path: Path) -> int:
    """0 for a file that is absent or empty."""
    try:
        status = path.stat()
    except OSError:
        return 0
    return status.st_ino if status.st_size else 0


def connect(path: Path | None, mode: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{mode}" if path else ":memory:"
    return sqlite3.connect(uri, uri=True, timeout=20, isolation_level=None, check_same_thread=False)


def connect_to_look(path: Path) -> sqlite3.Connection:
    """A reader may not make the files that SQLite keeps beside a ledger in use: the log, and the log's index."""
    if not path.with_name(f"{path.name}-wal").exists():
        return connect(path, "immutable=1")
    if path.with_name(f"{path.name}-shm").exists():
        return connect(path, "mode=ro")
    connection = connect(path, "mode=ro&vfs=unix-none")
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")  # keeps the index in memory; this VFS takes no lock
    return connection
