"""Log scales, steps and categories: the hosts' kinds of variable, as a `Space`.

A point has three forms: the host's *values*, one per variable; a row ``x`` of numbers; and a unit
point ``u``. A row holds a real value or a log-scaled integer as it is, any other stepped value as
its count of steps, and a category as flags. So values and rows correspond exactly, and two rows
differ only if their values do. Logarithms, which round, enter between ``x`` and ``u`` alone.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np

from directplug._problem.space import Space, _read_pair
from directplug._typing import Array

_STEP_SLACK = 1e-8  # how far off its grid a stepped value may lie, in steps
_LEAST_LOG_RATIO = 1.001  # over a narrower range a logarithm is straight, and only loses digits


class Real:
    """A continuous variable, limited to the values that `dtype` can hold."""

    whole = False

    def __init__(
        self, name: Any, low: Any, high: Any, *, log: bool = False, dtype: Any = float
    ) -> None:
        self.name, self.dtype = name, np.dtype(dtype).type
        self.low, self.high = _read_pair(name, (low, high))
        if log and self.low <= 0:
            raise ValueError(f"Variable {name!r} has a log scale, so {low} cannot be its bound.")
        self.log = log and self.high > _LEAST_LOG_RATIO * self.low
        self.bounds = [(self.low, self.high)]

    def encode(self, value: Any) -> list[float]:
        """Return the columns of a value, or raise ValueError if the variable cannot take it."""
        with suppress(TypeError, ValueError):
            if (column := self._column(float(value))) is not None:
                return [column]
        raise ValueError(f"Variable {self.name!r} cannot be {value!r}: it is {self}.")

    def decode(self, columns: Array) -> Any:
        """Return the value that the columns stand for, as a plain Python number."""
        return float(columns[0])

    def _column(self, value: float) -> float | None:
        inside = min(max(value, self.low), self.high)
        # Forgive the rounding that a change of units leaves behind.
        return inside if abs(value - inside) <= 4 * np.spacing(abs(inside)) else None

    def __str__(self) -> str:
        return f"a number within ({self.low}, {self.high})"


class Stepped(Real):
    """A variable that takes ``low``, ``low + step``, ... up to ``high``."""

    whole = True

    def __init__(self, name: Any, low: Any, high: Any, step: float) -> None:
        super().__init__(name, low, high)
        self.step = step
        self.bounds = [(0, round((self.high - self.low) / step))]

    def decode(self, columns: Array) -> Any:
        """Count in decimals, so that three steps of 0.1 are 0.3."""
        value = Decimal(str(self.low)) + round(columns[0]) * Decimal(str(self.step))
        return min(float(value), self.high)

    def _column(self, value: float) -> float | None:
        count = (value - self.low) / self.step
        nearest = np.clip(np.rint(count), *self.bounds[0])
        slack = _STEP_SLACK + 4 * np.spacing(abs(self.low) + abs(self.high)) / self.step
        return float(nearest) if abs(count - nearest) <= slack else None

    def __str__(self) -> str:
        return f"{super().__str__()}, in steps of {self.step}"


class Integer(Stepped):
    """A whole number, either in steps or on a log scale."""

    def __init__(self, name: Any, low: Any, high: Any, step: int = 1, *, log: bool = False) -> None:
        limits = Real(name, low, high, log=log)
        first, last = math.ceil(limits.low), math.floor(limits.high)
        if first > last:
            raise ValueError(
                f"The bounds of variable {name!r} hold no whole number: {low}, {high}."
            )
        super().__init__(name, first, last, step)
        self.low, self.high, self.log = first, last, limits.log and first < last
        self._offset = first if self.log else 0
        self.bounds = [(self._offset, self._offset + (last - first) // step)]

    def decode(self, columns: Array) -> Any:
        """Return a Python int."""
        return self.low + (round(columns[0]) - self._offset) * self.step

    def _column(self, value: float) -> float | None:
        count = (value - self.low) / self.step
        is_valid = self.low <= value <= self.high and count.is_integer()
        return count + self._offset if is_valid else None


class Category:
    """One of several unordered choices: a flag for each, or a single flag for a pair."""

    whole, log, dtype = True, False, np.float64

    def __init__(self, name: Any, choices: Iterable[Any]) -> None:
        self.name, self.choices = name, list[Any]()
        for choice in choices:
            if not any(_same(choice, known) for known in self.choices):
                self.choices.append(choice)
        if not (count := len(self.choices)):
            raise ValueError(f"Variable {name!r} has nothing to choose from.")
        self.bounds = [(0, 1)] * count if count > 2 else [(0, count - 1)]

    def encode(self, value: Any) -> list[float]:
        """Return the columns of a choice, or raise ValueError if it is none."""
        flags = [float(_same(value, choice)) for choice in self.choices]
        if not any(flags):
            raise ValueError(f"Variable {self.name!r} cannot be {value!r}, only {self.choices}.")
        return flags if len(flags) > 2 else [float(flags.index(1))]

    def decode(self, columns: Array) -> Any:
        """Return the choice itself."""
        return self.choices[columns.argmax() if len(columns) > 1 else round(columns[0])]


Variable = Real | Category


class Encoding(Space):
    """The space of a host's variables. An optimizer takes it as its `bounds`.

    On a log scale the cells of an integer shrink as it grows. `width` and `step` then describe the
    smallest cell, so that a search which moves by them can reach every value.
    """

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = list(variables)
        owners = [variable for variable in variables for _ in variable.bounds]
        ends = np.cumsum([len(variable.bounds) for variable in variables]).tolist()
        self._slices = list(map(slice, [0, *ends], ends))
        box = (
            [pair for variable in variables for pair in variable.bounds],
            [owner.whole for owner in owners],
            [range(at.start, at.stop) for at in self._slices if at.stop - at.start > 1],
        )
        super().__init__(*box)
        self._linear = Space(*box)
        self._coarse = [(i, v.dtype) for i, v in enumerate(owners) if v.dtype is not np.float64]
        self._log = np.array([owner.log for owner in owners])
        self._log_axes = self._log[self.free]
        margin = 0.5 * self.integrality[self._log]
        self._log_origin = np.log10(self.lower[self._log] - margin)
        self._log_width = np.log10(self.upper[self._log] + margin) - self._log_origin
        self._log_integers = self._log_axes & self.integer
        top = self.upper[self._log & self.integrality]
        cells = np.ceil(self._log_width[margin > 0] * np.log(10) / np.log1p(1 / (top - 0.5)))
        self.width[self._log_integers], self.step[self._log_integers] = cells, 1 / cells

    def encode(self, values: Iterable[Any]) -> Array:
        """Return the row of one point, or raise a ValueError that names the variable at fault."""
        values = list(values)
        if len(values) != len(self.variables):
            raise ValueError(f"The point {values} needs {len(self.variables)} values.")
        parts = [v.encode(value) for v, value in zip(self.variables, values, strict=True)]
        return np.concatenate(parts) + 0.0

    def decode(self, x: Array) -> list[Any]:
        """Return the values of one row."""
        return [v.decode(x[at]) for v, at in zip(self.variables, self._slices, strict=True)]

    def to_unit(self, X: Array) -> Array:
        """Map points (..., n) to the unit cube (..., dim)."""
        U = self._linear.to_unit(X)
        if self._log.any():
            scaled = (np.log10(X[..., self._log]) - self._log_origin) / self._log_width
            U[..., self._log_axes] = scaled.clip(0, 1)
        return U

    def from_unit(self, U: Array, *, relaxed: bool = False) -> Array:
        """Map unit points to valid points; if `relaxed`, integers keep their fractions."""
        X = self._linear.from_unit(U, relaxed=relaxed)
        if self._log.any():
            V, low, high = U[..., self._log_axes], self.lower[self._log], self.upper[self._log]
            values = 10 ** (self._log_origin + V.clip(0, 1) * self._log_width)
            values = np.where(self.integrality[self._log] & (not relaxed), np.rint(values), values)
            X[..., self._log] = np.where(
                V <= 0, low, np.where(V >= 1, high, values.clip(low, high))
            )
        for i, dtype in self._coarse:
            X[..., i] = _round_within(X[..., i], self.lower[i], self.upper[i], dtype)
        return X

    def snap(self, U: Array) -> Array:
        """Return the nearest valid unit points: inside the cube, whole, one-hot."""
        snapped = self._linear.snap(U)
        if self._log_integers.any():
            return np.where(self._log_integers, self.to_unit(self.from_unit(U)), snapped)
        return snapped

    def neighbors(self, u: Array) -> Array:
        """Return the points one integer step or one change of category from `u`."""
        near = self._linear.neighbors(self._linear.to_unit(self.from_unit(u)))
        return np.where(self.integer, self.to_unit(self._linear.from_unit(near)), u.clip(0, 1))

    def grid(self) -> Array:
        """Return every point of a finite space, in the unit cube."""
        return self.to_unit(self._linear.from_unit(self._linear.grid()))

    @property
    def size(self) -> float:
        """The number of distinct points: infinite if any variable is continuous."""
        return self._linear.size


def _round_within(values: Array, low: float, high: float, dtype: Any) -> Array:
    """Round to a shorter float type without leaving the bounds."""
    short = np.asarray(values).astype(dtype)
    outside = (short.astype(float) < low) | (short.astype(float) > high)
    return np.where(outside, np.nextafter(short, dtype((low + high) / 2)), short) + 0.0


def _same(a: Any, b: Any) -> bool:
    """Compare two choices, which may be NaN, arrays or any other objects."""
    if a is b:
        return True
    if isinstance(a, Sequence | np.ndarray) or isinstance(b, Sequence | np.ndarray):
        return np.array_equal(np.array(a, object), np.array(b, object))
    return bool(a == b or (a != a and b != b))
