"""What every test problem offers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import NonlinearConstraint

from directplug._typing import Array

Formula = Callable[[Array], Any]
"""Takes x of shape (n,) or (n, S). An objective returns f, and constraints the list of g."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A test problem with a known minimum. Make one with `get`.

    Its functions take a point of shape (n,), or S points as the columns of an (n, S) array.

    Attributes
    ----------
    name : str
    bounds : ndarray, shape (n, 2)
    f_min : float
        The global minimum.
    x_min : ndarray, shape (n,)
        A feasible point that attains it; there may be others.
    """

    name: str
    bounds: Array = field(repr=False)
    f_min: float
    x_min: Array = field(repr=False)
    _f: Formula = field(repr=False)
    _g: Formula | None = field(repr=False)

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.bounds)

    @property
    def n_constraints(self) -> int:
        """The number of values that `g` returns."""
        return len(self.g(self.x_min))

    @property
    def constraints(self) -> list[NonlinearConstraint]:
        """`g` in scipy's form; empty if there are only bounds."""
        return [NonlinearConstraint(self.g, -np.inf, 0.0)] if self._g else []

    def fun(self, x: ArrayLike) -> Any:
        """Return the objective: a float, or shape (S,)."""
        return self._f(self._read(x))

    def g(self, x: ArrayLike) -> Array:
        """Return the constraint values, shape (m,) or (m, S). Feasible is ``g <= 0``."""
        points = self._read(x)
        return np.array(self._g(points)) if self._g else points[:0]

    def evaluate(self, x: ArrayLike) -> Any:
        """Return what ``minimize(..., n_constraints=problem.n_constraints)`` expects.

        That is ``(f, g)``, or f alone if there are no constraints.
        """
        return (self.fun(x), self.g(x)) if self._g else self.fun(x)

    def _read(self, x: ArrayLike) -> Array:
        points = np.asarray(x, float)
        if points.ndim not in (1, 2) or len(points) != self.n:
            raise ValueError(
                f"{self.name} takes x of shape ({self.n},) or ({self.n}, S), not {points.shape}."
            )
        return points


@dataclass(frozen=True)
class Definition:
    """A problem as its source states it; a single lower or upper bound serves every variable."""

    f: Formula
    lower: ArrayLike
    upper: ArrayLike
    f_min: float
    x_min: ArrayLike
    g: Formula | None = None

    def build(self, name: str) -> Problem:
        """Return a problem with arrays of its own."""
        x_min = np.array(self.x_min, float)
        bounds = np.empty((len(x_min), 2))
        bounds[:, 0], bounds[:, 1] = self.lower, self.upper
        return Problem(name, bounds, float(self.f_min), x_min, self.f, self.g)


def numbers(x: Array) -> Array:
    """Return 1 to n, shaped to broadcast against `x`."""
    return np.arange(1.0, len(x) + 1).reshape(-1, *[1] * (x.ndim - 1))
