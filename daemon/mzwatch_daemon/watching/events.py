"""File events. They only bring a rescan forward, so whatever goes wrong with them is logged and let be."""

import logging
import os
import threading
from collections.abc import Callable

from watchdog import events
from watchdog.observers import Observer
from watchdog.observers.api import BaseObserver

log = logging.getLogger(__name__)
_MOST_PATHS = 10_000
_CHANGES: list[type[events.FileSystemEvent]] = [
    events.FileCreatedEvent,
    events.FileModifiedEvent,
    events.FileClosedEvent,
    events.FileMovedEvent,
    events.FileDeletedEvent,
    events.DirCreatedEvent,
    events.DirMovedEvent,
    events.DirDeletedEvent,
]


class Events(events.FileSystemEventHandler):
    def __init__(self, wake: Callable[[], None]) -> None:
        self._wake = wake
        self._lock = threading.Lock()
        self._paths: dict[str, bool] = {}
        self._observer: BaseObserver | None = None

    def start(self, root: str) -> None:
        """Also to start again: a watch dies silently with the folder that it was set on."""
        self.stop()
        observer = Observer()
        try:
            observer.schedule(self, root, recursive=True, event_filter=_CHANGES)
            observer.start()
        except OSError as error:
            log.warning("no file events for %s (%s); rescans will find its runs", root, error)
        else:
            self._observer = observer

    def stop(self) -> None:
        if self._observer:
            self._observer.stop()
            self._observer = None

    def on_any_event(self, event: events.FileSystemEvent) -> None:
        renames = event.event_type not in ("modified", "closed")
        with self._lock:
            for path in filter(None, map(os.fsdecode, (event.src_path, event.dest_path))):
                if len(self._paths) < _MOST_PATHS:
                    self._paths[path] = self._paths.get(path, False) or renames
        self._wake()

    def take(self) -> dict[str, bool]:
        """The paths that have changed, and whether each came or went rather than only being written to."""
        with self._lock:
            paths, self._paths = self._paths, {}
        return paths
