"""The ledger's tables. A released migration is never edited: a change is a new entry at the end."""

MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        # Paths are TEXT, or a BLOB where they are no UTF-8. Times are seconds since 1970.
        """CREATE TABLE jobs (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            instrument TEXT NOT NULL,
            analysis TEXT NOT NULL,
            input NOT NULL,
            label TEXT NOT NULL,
            pooled INTEGER NOT NULL DEFAULT 0,
            fingerprint TEXT NOT NULL DEFAULT '',
            state TEXT NOT NULL,
            stalled INTEGER NOT NULL DEFAULT 0,
            priority INTEGER NOT NULL DEFAULT 0,
            attempts INTEGER NOT NULL DEFAULT 0,
            not_before REAL NOT NULL DEFAULT 0,
            progress REAL NOT NULL DEFAULT 0,
            note TEXT NOT NULL DEFAULT '',
            error TEXT NOT NULL DEFAULT '',
            verdict TEXT NOT NULL DEFAULT '',
            result_dir,
            acquired REAL NOT NULL DEFAULT 0,
            queued REAL NOT NULL DEFAULT 0,
            started REAL NOT NULL DEFAULT 0,
            finished REAL NOT NULL DEFAULT 0
        )""",
        "CREATE INDEX jobs_by_state ON jobs (state, instrument, priority DESC, pooled, id)",
        "CREATE INDEX jobs_by_input ON jobs (input, instrument, analysis, id)",
        "CREATE INDEX jobs_by_time ON jobs (instrument, analysis, acquired, id) WHERE state = 'done'",
        "CREATE UNIQUE INDEX jobs_by_result ON jobs (result_dir)",
        """CREATE TABLE details (
            job_id INTEGER PRIMARY KEY,
            settings TEXT NOT NULL DEFAULT '{}',
            settings_digest TEXT NOT NULL DEFAULT '',
            metrics TEXT NOT NULL DEFAULT '{}',
            findings TEXT NOT NULL DEFAULT '{}'
        )""",
        """CREATE TABLE runs (
            instrument TEXT NOT NULL,
            path NOT NULL,
            folder NOT NULL,
            fingerprint TEXT NOT NULL,
            acquired REAL NOT NULL,
            too_old INTEGER NOT NULL DEFAULT 0,
            PRIMARY KEY (instrument, path)
        ) WITHOUT ROWID""",
        """CREATE TABLE instruments (
            name TEXT PRIMARY KEY,
            watch TEXT NOT NULL DEFAULT '',
            configured INTEGER NOT NULL DEFAULT 1,
            surveyed INTEGER NOT NULL DEFAULT 0,
            offline TEXT NOT NULL DEFAULT '',
            paused INTEGER NOT NULL DEFAULT 0,
            free_gb REAL
        )""",
        """CREATE TABLE alerts (
            id INTEGER PRIMARY KEY AUTOINCREMENT,
            incident TEXT NOT NULL,
            time REAL NOT NULL,
            instrument TEXT NOT NULL,
            kind TEXT NOT NULL,
            message TEXT NOT NULL,
            open INTEGER NOT NULL DEFAULT 1,
            pending INTEGER NOT NULL DEFAULT 1,
            sent_to TEXT NOT NULL DEFAULT ''
        )""",
        "CREATE UNIQUE INDEX alerts_open ON alerts (incident) WHERE open",
        "CREATE INDEX alerts_pending ON alerts (id) WHERE pending",
        """CREATE TABLE daemon (
            pid INTEGER NOT NULL DEFAULT 0,
            host TEXT NOT NULL DEFAULT '',
            started REAL NOT NULL DEFAULT 0,
            heartbeat REAL NOT NULL DEFAULT 0,
            running INTEGER NOT NULL DEFAULT 0,
            ready INTEGER NOT NULL DEFAULT 0,
            workers INTEGER NOT NULL DEFAULT 0,
            config_error TEXT NOT NULL DEFAULT '',
            revision INTEGER NOT NULL DEFAULT 0
        )""",
        "INSERT INTO daemon DEFAULT VALUES",
        # `revision` counts changes to the set of jobs and their states, so that a viewer knows when to look again.
        *(
            f"CREATE TRIGGER job_{name} AFTER {event} ON jobs BEGIN UPDATE daemon SET revision = revision + 1; END"
            for name, event in (
                ("added", "INSERT"),
                ("removed", "DELETE"),
                ("changed", "UPDATE OF state, stalled, priority, verdict"),
            )
        ),
    ),
)
