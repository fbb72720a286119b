"""scipy's constraint forms, all turned into columns of ``g(x) <= 0``.

Each finite side of a constraint is a column, so an equality is two: ``h`` and ``-h``.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from directplug._checks import choice
from directplug._problem.values import describe, read_numbers
from directplug._typing import Array


@dataclass
class Constraint:
    """``lower <= fun(x, *args) <= upper``, or ``lower <= matrix @ x <= upper``.

    Attributes
    ----------
    size : int or None
        How many values `fun` must return, once `measure` has found out.
    """

    lower: Array
    upper: Array
    fun: Callable[..., Any] | None = None
    args: tuple[Any, ...] = ()
    matrix: Array | None = None
    size: int | None = None

    def __call__(self, X: Array) -> Array:
        """Return g for each row of `X`, shape (k, columns); a failed value is NaN."""
        values = X @ self.matrix.T if self.matrix is not None else self._call(X)
        try:
            _, lower, upper = np.broadcast_arrays(values[0], self.lower, self.upper)
        except ValueError:
            raise ValueError(
                f"A constraint returned {values.shape[1]} values, but has {self.lower.size} limits."
            ) from None
        values = np.broadcast_to(values, (len(X), len(lower)))
        capped, floored = np.isfinite(upper), np.isfinite(lower)
        return np.hstack([values[:, capped] - upper[capped], lower[floored] - values[:, floored]])

    def measure(self, X: Array) -> None:
        """Learn `size` at the first row of `X` that shows it: a lone NaN may stand for many."""
        for x in X if self.fun else ():
            values = self._values(x.copy())
            if len(values) != 1 or not np.isnan(values[0]):
                self.size = len(values)
                return

    def _call(self, X: Array) -> Array:
        rows = [self._values(x) for x in X.copy()]
        size = max(map(len, rows)) if self.size is None else self.size
        for i, row in enumerate(rows):
            if len(row) != size:
                if len(row) != 1 or not np.isnan(row[0]):
                    raise ValueError(f"A constraint gave {len(row)} values, and also {size}.")
                rows[i] = np.full(size, np.nan)
        return np.array(rows)

    def _values(self, x: Array) -> Array:
        assert self.fun is not None
        value = self.fun(x, *self.args)
        try:
            return read_numbers(value, "It").ravel()
        except ValueError:
            raise ValueError(f"A constraint must return numbers, not {describe(value)}.") from None


def evaluate(constraints: list[Constraint], X: Array) -> Array:
    """Return the columns of all `constraints` at the rows of `X`."""
    return np.hstack([np.empty((len(X), 0)), *(constraint(X) for constraint in constraints)])


def read_constraints(constraints: Any, n: int) -> list[Constraint]:
    """Check and convert one scipy constraint or an iterable of them, calling none."""
    if constraints is None:
        return []
    if isinstance(constraints, Mapping | str) or not np.iterable(constraints):
        constraints = [constraints]
    return [_read(f"Constraint {i}", given, n) for i, given in enumerate(constraints)]


def _read(name: str, given: Any, n: int) -> Constraint:
    # Imported here, as worker processes need this module and start faster without scipy.
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
    from scipy.sparse import issparse

    if isinstance(given, Constraint):
        return given
    if isinstance(given, Bounds):
        given = LinearConstraint(np.eye(n), given.lb, given.ub)
    if isinstance(given, LinearConstraint):
        matrix = np.array(given.A.toarray() if issparse(given.A) else given.A, float)
        if matrix.shape[1] != n or not np.isfinite(matrix).all():
            raise ValueError(f"{name} needs a finite matrix with {n} columns, one per variable.")
        return Constraint(*_limits(name, given.lb, given.ub), matrix=matrix)
    if isinstance(given, NonlinearConstraint):
        constraint = Constraint(*_limits(name, given.lb, given.ub), fun=given.fun)
    elif isinstance(given, Mapping):
        for key in given:
            choice(f"key of {name.lower()}:", key, ("type", "fun", "args", "jac"))
        kind = choice(f"type of {name.lower()}:", given.get("type"), ("ineq", "eq"))
        args = given.get("args", ())
        limits = _limits(name, 0.0, 0.0 if kind == "eq" else np.inf)
        packed = tuple(args) if np.iterable(args) else (args,)
        constraint = Constraint(*limits, fun=given.get("fun"), args=packed)
    else:
        raise ValueError(
            f"{name} must be a dict, a NonlinearConstraint or a LinearConstraint, not {given!r}."
        )
    if not callable(constraint.fun):
        raise ValueError(f"{name} needs a callable 'fun', not {constraint.fun!r}.")
    return constraint


def _limits(name: str, low: Any, high: Any) -> tuple[Array, Array]:
    try:
        lower, upper = np.broadcast_arrays(
            np.ravel(low).astype(float), np.ravel(high).astype(float)
        )
    except (TypeError, ValueError):
        raise ValueError(f"{name} needs numeric limits of equal length.") from None
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"{name} can never hold: its limits are {low} and {high}.")
    return lower.copy(), upper.copy()
