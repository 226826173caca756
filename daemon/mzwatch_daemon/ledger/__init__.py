"""The SQLite ledger: the daemon's memory, and the only channel between it and the terminal UI."""
