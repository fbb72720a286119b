"""One evaluation: the user's function and costly constraints, called and checked."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from directplug._problem.constraints import Constraint, evaluate
from directplug._problem.values import describe, read_f, read_g
from directplug._typing import Array


class Results(NamedTuple):
    """Checked results for k points. `g` is None if all failed before showing its width."""

    X: Array
    f: Array
    g: Array | None
    seconds: Array


@dataclass
class Objective:
    """Everything that is paid for at a point."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    n_constraints: int
    costly: list[Constraint]
    skip_errors: bool
    vectorized: bool

    def __call__(self, X: Array) -> Results:
        """Evaluate the rows of `X` in one call of `fun`: a single row, unless vectorized."""
        started = perf_counter()
        try:
            returned = self.fun(X.T.copy() if self.vectorized else X[0].copy(), *self.args)
        except Exception:
            if not self.skip_errors:
                raise
            f, g = np.full(len(X), np.nan), None
        else:
            f, g = self.read(returned, len(X), "The value of fun", columns=self.vectorized)
            g = self.add_costly(X, g)
        return Results(X, f, g, np.full(len(X), (perf_counter() - started) / len(X)))

    def read(self, value: Any, k: int, what: str, *, columns: bool = False) -> tuple[Array, Array]:
        """Split `value` into f (k,) and g (k, n_constraints); with `columns`, g comes as (m, k)."""
        g = None
        if self.n_constraints:
            if isinstance(value, tuple | list) and len(value) == 2:
                value, g = value
                g = np.transpose(g) if columns and g is not None else g
            elif not (value is None or (isinstance(value, float) and not np.isfinite(value))):
                raise ValueError(
                    f"{what} must be a pair (f, g), as n_constraints is {self.n_constraints}, "
                    f"not {describe(value)}."
                )
        f = read_f(value, k, what)
        checked = read_g(g, f, self.n_constraints, f"{what}: g")
        assert checked is not None
        return f, checked

    def add_costly(self, X: Array, g: Array) -> Array | None:
        """Call the costly constraints and append their columns; None if one raises."""
        if not self.costly:
            return g
        try:
            return np.hstack([g, evaluate(self.costly, X)])
        except Exception:
            if not self.skip_errors:
                raise
            return None
