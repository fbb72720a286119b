"""What every method knows: the problem, the points told, and the points pending."""

from __future__ import annotations

from itertools import repeat

import numpy as np
from scipy.spatial.distance import cdist

from directplug._optimizers.samples import Samples
from directplug._optimizers.screen import Screen
from directplug._problem.constraints import evaluate
from directplug._problem.space import Space
from directplug._typing import Array, Indices, Mask

_LARGEST_GRID = 200_000  # a finite space up to this size is listed to find its last points


def keys(X: Array) -> list[bytes]:
    """Return a hashable identity for each row of `X`, in the user's units."""
    rows = np.ascontiguousarray(X)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel().tolist()


class State:
    """The data that an optimizer shares with its search.

    Attributes
    ----------
    n_costly : int or None
        How many leading columns of ``samples.g`` must be modelled. It is None until the first
        success where only a call can tell, so read it when it is needed.
    """

    def __init__(
        self, space: Space, screen: Screen, n_costly: int | None, rng: np.random.Generator
    ) -> None:
        self.space, self.screen, self.n_costly, self.rng = space, screen, n_costly, rng
        self.samples = Samples(space, (n_costly or 0) + screen.count, screen.tol)
        self._told: dict[bytes, int] = {}
        self._pending: dict[bytes, None] = {}

    @property
    def costly_g(self) -> Array:
        """The told values of the costly constraints, (k, n_costly)."""
        return self.samples.g[:, : self.n_costly or 0]

    @property
    def n_pending(self) -> int:
        """How many points were asked for and not yet told."""
        return len(self._pending)

    @property
    def pending(self) -> Array:
        """The unit points asked for and not yet told, oldest first."""
        X = np.frombuffer(b"".join(self._pending)).reshape(-1, self.space.n)
        return self.space.to_unit(X)

    @property
    def taken(self) -> Array:
        """The told and then the pending unit points."""
        return np.vstack([self.samples.u, self.pending])

    def rows(self, U: Array) -> Indices:
        """Return the latest row of `samples` at each unit point, or -1 if it was never told."""
        found = map(self._told.get, keys(self.space.from_unit(U)), repeat(-1))
        return np.fromiter(found, np.intp, len(U))

    def is_new(self, U: Array) -> Mask:
        """Tell which unit points are neither told nor pending."""
        return np.array([self._is_new(key) for key in keys(self.space.from_unit(U))], bool)

    def first_usable(self, U: Array) -> Array | None:
        """Return the first of the candidates that is new and passes the screen, if any does."""
        start = 0
        while start < len(U):
            chunk = U[start : 4 * start + 4]
            usable = chunk[self.is_new(chunk) & self.screen.allows(chunk)]
            if len(usable):
                return usable[0]
            start += len(chunk)
        return None

    def explore(self) -> Array | None:
        """Return a usable unit point far from all others, or None if none is left."""
        space = self.space
        U = space.snap(self.rng.random((256, space.dim)))
        if len(taken := self.taken[-2000:]) and space.dim:
            U = U[np.argsort(-cdist(U, taken).min(axis=1), kind="stable")]
        if (u := self.first_usable(U)) is not None:
            return u
        if space.size <= _LARGEST_GRID:
            return self.first_usable(self.rng.permutation(space.grid()))
        for start in U[:64] if self.screen else ():
            if (u := self.screen.repair(start)) is not None and self.is_new(u[None])[0]:
                return u
        return self.first_usable(space.snap(self.rng.random((20_000, space.dim))))

    def reserve(self, X: Array) -> Array:
        """Mark points (user's units) as pending, and return those that were new."""
        names = keys(X)
        fresh = dict.fromkeys(names)
        all_new = self._told.keys().isdisjoint(fresh) and self._pending.keys().isdisjoint(fresh)
        if not (all_new and len(fresh) == len(names)):
            fresh = dict.fromkeys(filter(self._is_new, fresh))
            X = np.frombuffer(b"".join(fresh)).reshape(-1, self.space.n).copy()
        self._pending.update(fresh)
        return X

    def release(self, X: Array) -> None:
        """Forget pending points (user's units) whose results will never come."""
        for key in keys(X):
            self._pending.pop(key, None)

    def record(self, X: Array, f: Array, g: Array | None, seconds: Array | float) -> range:
        """Store checked results and return their rows; `g` is None while its width is unknown."""
        if g is None:
            g = np.empty((len(X), 0))
        elif self.n_costly is None:
            self.n_costly = g.shape[1]
            self.samples.widen(self.n_costly)
        if self.screen:
            g = np.hstack([g, evaluate(self.screen.constraints, X)])
        rows = self.samples.append(X, f, g, seconds)
        names = keys(X)
        self._told.update(zip(names, rows, strict=True))
        for key in names:
            self._pending.pop(key, None)
        return rows

    def _is_new(self, key: bytes) -> bool:
        return key not in self._told and key not in self._pending
