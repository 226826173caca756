"""Jobs in local worker processes, which are kept warm between jobs and let go when there are none."""

import time
from collections.abc import Callable, Collection

from mzwatch_daemon.jobs.orders import Order, Report
from mzwatch_daemon.jobs.supervisor import Worker

_IDLE_SECONDS = 30
_IDLE_MB = 1000
_CHECK_SECONDS = 0.2


class LocalExecutor:
    problem = ""

    def __init__(self, report: Callable[[Report], None]) -> None:
        self._report = report
        self._workers: list[Worker] = []
        self._checked = self._warmed = 0.0

    def start(self, order: Order) -> None:
        idle = [worker for worker in self._workers if worker.alive and not worker.order]
        if not idle:
            idle = [Worker([order.kind], self._report)]
            self._workers += idle
        idle[0].start(order)

    def stop(self, job_id: int) -> None:
        for worker in self._workers:
            if (order := worker.order) and order.job_id == job_id:
                worker.kill()

    def tend(self, expected: Collection[str], workers: int) -> None:
        now = time.monotonic()
        if now - self._checked < _CHECK_SECONDS:
            return
        self._checked = now
        for position, worker in enumerate(self._workers):
            worker.enforce_limits()
            if not worker.order:
                idle = now - worker.since
                unwanted = position >= workers or (idle > _IDLE_SECONDS and (position or not expected))
                if unwanted or (idle < 1 and worker.memory_mb() > _IDLE_MB):
                    worker.kill()
        self._workers = [worker for worker in self._workers if worker.alive]
        if expected and len(self._workers) < workers and all(w.order for w in self._workers) and now > self._warmed + 1:
            self._warmed = now
            self._workers.append(Worker(expected, self._report))

    def close(self) -> None:
        for worker in self._workers:
            worker.kill()
