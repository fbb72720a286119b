"""Executors and Dask clients behind one small interface."""

from __future__ import annotations

import uuid
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

from directplug._driver.objective import Results
from directplug._driver.workers.task import DIED, Evaluate
from directplug._typing import Array

_SIZES = ("max_workers", "_max_workers", "num_workers", "_processes")


def size_of(pool: Any) -> int | None:
    """Return the number of workers of a pool, which has no standard name, if it can be found."""
    sizes = (getattr(pool, name, None) for name in _SIZES)
    return next((size for size in sizes if isinstance(size, int) and size > 0), None)


class Pool:
    """Starts tasks, and gives futures that have `add_done_callback` and `cancel`."""

    def __init__(self, executor: Any, task: Evaluate, size: Callable[[], int]) -> None:
        self.executor, self.task, self.size = executor, task, size

    def submit(self, X: Array) -> Any:
        """Start an evaluation."""
        return self.executor.submit(self.task, X)

    def collect(self, future: Any, X: Array) -> Results:
        """Return the results of a future that is done."""
        return future.result()


class DaskPool(Pool):
    """A cluster, whose workers may come and go."""

    def __init__(self, client: Any, task: Evaluate) -> None:
        super().__init__(client, task, DaskThreads(client))

    def submit(self, X: Array) -> Any:
        """Start an evaluation."""
        key = f"directplug-{uuid.uuid4().hex}"
        return self.executor.submit(partial(_at_most_once, self.task, key), X, key=key)

    def collect(self, future: Any, X: Array) -> Results:
        """Return the results of a future that is done."""
        from distributed import Event, KilledWorker

        try:
            results = future.result()
        except KilledWorker:
            results = _lost(X)
        with suppress(OSError):
            Event(future.key, self.executor).clear()
        return results


class DaskThreads:
    """Counts a cluster's threads, asking the scheduler at most once a second."""

    def __init__(self, client: Any) -> None:
        self._client, self._count, self._expiry = client, -1, -float("inf")

    def __call__(self) -> int:
        """Return the count; at least 1, so that a cluster that scales on demand sees some."""
        if monotonic() >= self._expiry:
            count = sum(self._client.nthreads().values())
            if self._count and not count:
                warnings.warn("The Dask cluster has no workers. Waiting for one.", stacklevel=2)
            self._count, self._expiry = count, monotonic() + 1
        return max(self._count, 1)


def _at_most_once(task: Evaluate, key: str, X: Array) -> Results:
    """Run a task, unless this is Dask's rerun after its worker died.

    A point that crashes the solver would otherwise be paid for four times, and kill four workers.
    """
    from distributed import Event

    begun = Event(key)
    if begun.is_set():
        return _lost(X)
    begun.set()
    return task(X)


def _lost(X: Array) -> Results:
    return Results.failure(X, float("nan"), f"{DIED}, or left the cluster.")
