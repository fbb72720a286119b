"""Reading the values that an objective returns or a user tells."""

from __future__ import annotations

import reprlib
from typing import Any

import numpy as np

from directplug._typing import Array


def read_numbers(value: Any, what: str) -> Array:
    """Return a new float array in which None, infinities and masked values have become NaN."""
    try:
        raw = np.asarray(value)
        has_text = raw.dtype.kind == "O" and any(isinstance(v, str | bytes) for v in raw.flat)
        if raw.dtype.kind in "biufO" and not has_text:
            numbers = raw.astype(float)
            if isinstance(value, np.ma.MaskedArray):  # under its mask lies a plausible 0
                numbers[np.ma.getmaskarray(value)] = np.nan
            return np.where(np.isfinite(numbers), numbers, np.nan)
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError(f"{what} must be real numbers, not {describe(value)}.")


def read_f(f: Any, k: int, what: str = "f") -> Array:
    """Return `k` objective values, shape (k,)."""
    values = read_numbers(f, what)
    if values.size != k:
        raise ValueError(f"{what} must be one number per point ({k}), not {describe(f)}.")
    return values.reshape(k)


def read_g(g: Any, f: Array, m: int | None, what: str = "g") -> Array | None:
    """Return the constraint values that go with `f`, shape (k, m).

    Failed points need none. With ``m=None`` the count is taken from `g`, and the result is None
    if `g` does not reveal it.
    """
    k = len(f)
    if g is None:
        if m and not np.isnan(f).all():
            raise ValueError(f"{what} is missing: n_constraints is {m}.")
        return None if m is None else np.full((k, m), np.nan)
    if m and isinstance(g, list | tuple) and len(g) == k > 1 and any(row is None for row in g):
        g = [np.full(m, np.nan) if row is None else np.ravel(row) for row in g]
    values = read_numbers(g, what)
    if values.ndim == 0 and np.isnan(values):
        return None if m is None else np.full((k, m), np.nan)
    m = values.size // max(k, 1) if m is None else m
    if values.size != k * m or (values.ndim == 2 and k > 1 and len(values) != k):
        raise ValueError(
            f"{what} must be n_constraints={m} numbers for each of {k} point(s), not {describe(g)}."
        )
    return values.reshape(k, m)


def describe(value: Any) -> str:
    """Name a value and its type briefly, for an error message."""
    shape = f" of shape {value.shape}" if isinstance(value, np.ndarray) else ""
    return f"{reprlib.repr(value)} ({type(value).__name__}{shape})"
