"""The books of one run: what has been spent, who is told, and when it ends."""

from __future__ import annotations

from collections.abc import Callable
from time import monotonic

import numpy as np
from scipy.optimize import OptimizeResult

from directplug._driver.objective import Results
from directplug._optimizers.base import Optimizer
from directplug._result import Stop
from directplug._typing import Array

Watcher = Callable[[OptimizeResult], object]
"""Sees the result so far after each evaluation, and may raise StopIteration."""


class Run:
    """Hands out points while the budget lasts, and takes in their results."""

    def __init__(
        self,
        optimizer: Optimizer,
        maxfev: int,
        maxtime: float | None,
        f_target: float | None,
        watchers: list[Watcher],
    ) -> None:
        self.optimizer, self.maxfev, self.f_target = optimizer, maxfev, f_target
        self.watchers = watchers
        self.deadline = None if maxtime is None else monotonic() + maxtime
        self.state = optimizer._state
        self.nfev = 0
        self._first: Array = np.empty((0, self.state.space.n))
        self._ended: Stop | None = None

    @property
    def watched(self) -> bool:
        """Whether anything has to see each result as soon as it is known."""
        return bool(self.watchers) or self.deadline is not None or self.f_target is not None

    def start_from(self, X: Array) -> None:
        """Queue the user's points, moved inside the cheap constraints, ahead of the method's."""
        space, screen = self.state.space, self.state.screen
        for x in X:
            u = space.to_unit(x)
            if not screen.allows(u[None])[0]:
                if (repaired := screen.repair(u)) is None:
                    continue
                x = space.from_unit(repaired)
            self._first = np.vstack([self._first, self.state.reserve(x[None])])

    def ask(self, k: int | None = None) -> Array:
        """Return up to `k` points; by default, all that need no further result."""
        if len(self._first):
            X, self._first = np.split(self._first, [min(k or self.maxfev, self.maxfev - self.nfev)])
            return X
        if k is None:
            k = self.optimizer._search.batch_size() if self.state.space.dim else 1
        X = self.optimizer.ask(min(k, self.maxfev - self.nfev))
        if not len(X):
            self._ended = Stop.EXHAUSTED
        return X

    def tell(self, results: Results, *, paid: bool = True) -> None:
        """Record results, then show them to the watchers."""
        X, f, g, seconds = results
        if g is None and self.state.n_costly is not None:
            g = np.full((len(X), self.state.n_costly), np.nan)
        elif g is None:
            f = np.full(len(X), np.nan)
        elif self.state.n_costly not in (None, g.shape[1]):
            if not np.isnan(g[:, -1]).all():
                raise ValueError(
                    f"The constraints gave {g.shape[1]} values, after {self.state.n_costly} before."
                )
            g = np.full((len(X), self.state.n_costly or 0), np.nan)
        elif self.state.n_costly is None and np.isnan(g).any(axis=1).all():
            # A constraint that failed with a lone NaN does not show how many values it has.
            f, g = np.full(len(X), np.nan), None
        self.optimizer._record(X, f, g, seconds)
        if not paid:
            return
        self.nfev += len(X)
        for watcher in self.watchers:
            try:
                watcher(self.result(Stop.UNFINISHED, brief=True))
            except StopIteration:
                self._ended = Stop.CALLBACK

    def interruption(self) -> Stop | None:
        """Return a reason to drop even the points that are already asked for."""
        samples = self.state.samples
        if self._ended:
            return self._ended
        if self.f_target is not None and samples.best is not None:
            excess, f = samples.standing(samples.best)
            if excess == 0 and f <= self.f_target:
                return Stop.TARGET
        if self.deadline is not None and self.nfev and monotonic() >= self.deadline:
            return Stop.MAXTIME
        return None

    def stop(self) -> Stop | None:
        """Return the reason to ask for no more, if there is one."""
        own = None if len(self._first) or not self.nfev else self.optimizer._stop()
        return self.interruption() or own or (Stop.MAXFEV if self.nfev >= self.maxfev else None)

    def result(self, stop: Stop, *, brief: bool = False) -> OptimizeResult:
        """Return the result; `nfev` leaves out the results that the user already knew."""
        result = self.optimizer._result(stop, brief=brief)
        result.nfev = self.nfev
        return result
