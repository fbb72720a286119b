"""skopt's dimensions and points, translated to the core's rows and back."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
from skopt import space as kinds
from skopt.utils import normalize_dimensions

from directplug._problem.encoding import Category, Encoding, Integer, Real, Variable
from directplug._typing import Array


class Translator:
    """Holds a search space in both forms.

    Attributes
    ----------
    space : skopt.space.Space
        Normalised as in `gp_minimize`, from copies: that step changes dimensions in place.
    """

    def __init__(self, dimensions: Any, constraint: Callable[[list[Any]], Any] | None) -> None:
        if not np.iterable(dimensions) or not (given := list(dimensions)):
            raise ValueError(f"dimensions must list one for each variable, not {dimensions!r}.")
        self.space = normalize_dimensions([_dimension(*item) for item in enumerate(given)])
        self.encoding = Encoding([_variable(*item) for item in enumerate(self.space.dimensions)])
        self.constraint = constraint or getattr(dimensions, "constraint", None)
        if not (self.constraint is None or callable(self.constraint)):
            raise ValueError(f"space_constraint must be callable, not {constraint!r}.")
        self._types = [_number_type(dimension) for dimension in self.space.dimensions]

    def point(self, x: Array) -> list[Any]:
        """Return a row as the list that `func` takes."""
        values = zip(self._types, self.encoding.decode(x), strict=True)
        return [value if cast is None else cast(value) for cast, value in values]

    def slack(self, x: Array) -> float:
        """Return the constraint in scipy's form: positive where a point is allowed."""
        return 1.0 if self.constraint is None or self.constraint(self.point(x)) else -1.0

    def rows(self, x0: Any) -> Array:
        """Return the rows of one point or several."""
        if hasattr(x0, "__array__"):
            x0 = np.asarray(x0, object).tolist()
        if not isinstance(x0, list | tuple | None):
            raise ValueError(f"x0 must be a point or a list of points, not {x0!r}.")
        points = [x0] if x0 and not isinstance(x0[0], list | tuple | np.ndarray) else x0 or []
        X = np.reshape([self.encoding.encode(point) for point in points], (-1, self.encoding.n))
        for x, point in zip(X, points, strict=True):
            if self.slack(x) < 0:
                raise ValueError(f"The point {point} of x0 breaks space_constraint.")
        return X


def _dimension(i: int, given: Any) -> kinds.Dimension:
    if isinstance(given, tuple | list) and len(given) == 2 and isinstance(given[0], int | float):
        # skopt refuses equal bounds, but this is how it spells a fixed variable.
        given = kinds.Categorical(given[:1]) if given[0] == given[1] else given
    try:
        with np.errstate(invalid="ignore"):  # bad bounds are reported by `_variable`
            return copy.copy(kinds.check_dimension(given))
    except ValueError as error:
        raise ValueError(f"Variable {i}: {error}") from None


def _variable(i: int, dimension: kinds.Dimension) -> Variable:
    name = dimension.name or i
    if isinstance(dimension, kinds.Categorical):
        return Category(name, dimension.categories)
    log = dimension.prior == "log-uniform"
    if isinstance(dimension, kinds.Integer):
        return Integer(name, dimension.low, dimension.high, log=log)
    return Real(name, dimension.low, dimension.high, log=log, dtype=dimension.dtype)


def _number_type(dimension: kinds.Dimension) -> type | None:
    """Return the NumPy type that a dimension asks for, if any."""
    dtype = getattr(dimension, "dtype", float)
    return None if dtype in (int, float, "int", "float") else np.dtype(dtype).type
