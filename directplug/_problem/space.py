"""The variables, and the map between the user's units and the unit cube.

Throughout the package ``x``/``X`` are points in the user's units, with all ``n`` variables, and
``u``/``U`` are points of the unit cube, which has only the ``dim`` variables that are not fixed.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from directplug._typing import Array, Mask

_WHY_BOUNDS = "a global search divides and samples the whole box, so it needs finite bounds"


class Space:
    """A box of continuous, integer and fixed variables.

    An integer variable with ``m`` values owns ``m`` equal cells of its unit axis and sits at their
    centres, so that uniform sampling favours no value.

    Parameters
    ----------
    bounds : Bounds or iterable of (low, high)
    integrality : array_like of bool, optional
    one_hot : sequence of index sequences
        Groups of 0/1 variables of which exactly one is 1: an unordered category each.

    Attributes
    ----------
    lower, upper, integrality, free : ndarray, shape (n,)
    integer, step, categorical : ndarray, shape (dim,)
        Which unit axes are whole, their spacing (0 if continuous), and which are in a group.
    groups : list of ndarray
        The unit axes of each one-hot group.
    """

    def __init__(
        self, bounds: Any, integrality: Any = None, one_hot: Sequence[Sequence[int]] = ()
    ) -> None:
        self.lower, self.upper = read_bounds(bounds)
        self.n = len(self.lower)
        self.integrality = _read_integrality(integrality, self.n)
        for group in one_hot:
            self.integrality[list(group)] = True
        for i in np.flatnonzero(self.integrality):
            low, high = math.ceil(self.lower[i]), math.floor(self.upper[i])
            if low > high:
                raise ValueError(
                    f"Variable {i} is an integer, but its bounds "
                    f"({self.lower[i]:g}, {self.upper[i]:g}) hold no whole number."
                )
            self.lower[i], self.upper[i] = low, high
        self.free = self.lower < self.upper
        self.dim = int(self.free.sum())
        self.integer = self.integrality[self.free]
        self.origin = self.lower[self.free] - 0.5 * self.integer
        self.width = (self.upper - self.lower)[self.free] + self.integer
        self.step = self.integer / np.maximum(self.width, 1.0)
        axis = np.cumsum(self.free) - 1
        self.groups = [axis[list(group)] for group in one_hot if len(group) > 1]
        self.categorical = np.zeros(self.dim, bool)
        for axes in self.groups:
            self.categorical[axes] = True

    @property
    def size(self) -> float:
        """The number of distinct points: infinite if any variable is continuous."""
        if not self.integer.all():
            return math.inf
        return math.prod([*self.width[~self.categorical].tolist(), *map(len, self.groups)])

    def to_unit(self, X: Array) -> Array:
        """Map points (..., n) to the unit cube (..., dim)."""
        return ((X if self.dim == self.n else X[..., self.free]) - self.origin) / self.width

    def from_unit(self, U: Array, *, relaxed: bool = False) -> Array:
        """Map unit points to valid points; if `relaxed`, integers keep their fractions."""
        if self.groups and not relaxed:
            U = self.snap(U)
        X = self.origin + U * self.width
        if self.dim < self.n:
            moving, X = X, np.tile(self.lower, (*U.shape[:-1], 1))
            X[..., self.free] = moving
        if not relaxed and self.integer.any():
            X[..., self.integrality] = np.rint(X[..., self.integrality])
        # Adding zero turns -0.0 into 0.0, so that equal points have equal bytes.
        return np.minimum(np.maximum(X, self.lower), self.upper) + 0.0

    def snap(self, U: Array) -> Array:
        """Return the nearest valid unit points: inside the cube, whole, one-hot."""
        snapped = np.clip(U, 0.0, 1.0)
        if self.integer.any():
            cells = self.width[self.integer]
            cell = np.minimum(np.floor(snapped[..., self.integer] * cells), cells - 1)
            snapped[..., self.integer] = (cell + 0.5) / cells
        for axes in self.groups:
            hot = U[..., axes].argmax(axis=-1)[..., None] == np.arange(len(axes))
            snapped[..., axes] = np.where(hot, 0.75, 0.25)
        return snapped

    def neighbors(self, u: Array) -> Array:
        """Return the points one integer step or one change of category from `u`."""
        moves = np.diag(self.step)[self.integer & ~self.categorical]
        near = np.vstack([u + moves, u - moves])
        near = near[((near >= 0) & (near <= 1)).all(axis=1)]
        others = np.eye(self.dim, dtype=bool)[self.categorical & (u < 0.5)]
        return self.snap(np.vstack([near, np.where(others, 1.0, u)]))

    def grid(self) -> Array:
        """Return every point of a finite space, in the unit cube."""
        plain = np.flatnonzero(~self.categorical)
        levels = [((np.arange(m) + 0.5) / m)[:, None] for m in self.width[plain].astype(int)]
        levels += [0.25 + 0.5 * np.eye(len(axes)) for axes in self.groups]
        U = np.empty((int(self.size), self.dim))
        U[:, np.concatenate([plain, *self.groups])] = [
            np.concatenate([[], *parts]) for parts in itertools.product(*levels)
        ]
        return U

    def read_points(self, points: Any, what: str) -> Array:
        """Return the user's point or points as a new (k, n) array, or say what is wrong."""
        try:
            X = np.array(points, dtype=float, order="C")
        except (TypeError, ValueError) as error:
            raise ValueError(f"{what} must hold numbers, one row per point: {error}") from None
        if X.ndim < 2 and (self.n == 1 or X.size in (0, self.n)):
            X = X.reshape(-1, self.n)
        if X.ndim != 2 or X.shape[1] != self.n:
            raise ValueError(f"{what} has shape {X.shape}, but bounds has {self.n} variables.")
        valid = np.minimum(np.maximum(X, self.lower), self.upper)
        if self.integrality.any():
            valid[:, self.integrality] = np.rint(valid[:, self.integrality])
        if not np.array_equal(valid, X):
            # Forgive the rounding that a change of units leaves behind.
            slack = np.where(self.integrality, 1e-9, 1e-12 * (self.upper - self.lower))
            for row, i in np.argwhere(~(abs(valid - X) <= slack + 4 * np.spacing(abs(valid)))):
                kind = "a whole number within" if self.integrality[i] else "within"
                raise ValueError(
                    f"{what}: variable {i} of point {row} is {X[row, i]}, which is not {kind} "
                    f"its bounds ({self.lower[i]}, {self.upper[i]})."
                )
        return valid + 0.0


def read_bounds(bounds: Any, n: int | None = None) -> tuple[Array, Array]:
    """Return finite (lower, upper); a single pair is broadcast if `n` is given."""
    if bounds is None:
        raise ValueError(f"bounds are missing: {_WHY_BOUNDS} for every variable.")
    if isinstance(bounds, Bounds):
        bounds = zip(*np.broadcast_arrays(bounds.lb, bounds.ub), strict=True)
    try:
        pairs = list(np.asarray(bounds) if hasattr(bounds, "__array__") else bounds)
    except TypeError:
        raise ValueError(f"bounds must be (low, high) pairs, not {bounds!r}.") from None
    if not pairs:
        raise ValueError("bounds is empty: give one (low, high) pair per variable.")
    if n is not None and len(pairs) != n:
        if len(pairs) != 1:
            raise ValueError(f"bounds has {len(pairs)} pairs, but x0 has {n} variables.")
        pairs *= n
    lower, upper = np.array([_read_pair(i, pair) for i, pair in enumerate(pairs)]).T
    return lower.copy(), upper.copy()


def _read_pair(i: object, pair: Any) -> tuple[float, float]:
    try:
        low, high = (math.inf if end is None else np.asarray(end, float).item() for end in pair)
    except (TypeError, ValueError):
        raise ValueError(
            f"The bounds of variable {i} must be a (low, high) pair of numbers, not {pair!r}."
        ) from None
    if not math.isfinite(high - low):
        shown = ", ".join(map(str, pair))
        raise ValueError(f"The bounds of variable {i} are ({shown}): {_WHY_BOUNDS}.")
    if low > high:
        raise ValueError(f"The bounds of variable {i} are reversed: {low} is above {high}.")
    return low, high


def _read_integrality(integrality: Any, n: int) -> Mask:
    mask = np.asarray(False if integrality is None else integrality)
    is_flags = mask.dtype.kind in "biuf" and np.isin(mask, (0, 1)).all()
    if not is_flags or mask.shape not in ((), (1,), (n,)):
        raise ValueError(
            f"integrality must be one True or False for each of the {n} variables, "
            f"not {integrality!r}."
        )
    return np.broadcast_to(mask, n).astype(bool)
