"""Kriging for a regressor, which is fitted once and can afford a closer search."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from directplug._checks import number
from directplug._surrogates.base import check_rows
from directplug._surrogates.kriging import Kriging
from directplug._typing import Array

_STAGES = (200, 1000)  # how many rows the parameters are tuned on
_NO_NOISE = 1e-13
_EVIDENCE = 2.0  # in log-likelihood: about the 5% level of a likelihood-ratio test


class _Thorough(Kriging):
    _log_theta_bounds = (np.log(1e-4), np.log(1e3))
    _ftol = 1e-5


def fit_kriging(
    X: Array, y: Array, *, correlation: str, trend: Any, nugget: Any, theta: Any, rescale: bool
) -> Kriging:
    """Check the arguments of `Kriging`, and return it fitted.

    A `nugget` of "auto" is fitted, but kept only if the data are clearly likelier with it.
    """
    check_rows("Kriging", X)
    k, dim = X.shape
    if trend not in (0, 1, 2):
        raise ValueError(f"trend must be a degree of 0, 1 or 2, not {trend!r}.")
    if not isinstance(nugget, str):
        nugget = number("nugget", nugget, 0, 100)
    elif nugget not in ("auto", "fit"):
        raise ValueError(f"nugget must be 'auto', 'fit' or a number, not {nugget!r}.")
    model: Kriging = _Thorough(
        correlation,
        int(trend),
        "fit" if nugget == "auto" else nugget,
        None if theta is None else _read_theta(theta, dim),
        rescale=rescale,
        prior_width=1.5 * max(k / (10 * dim), 1),  # the prior is there for few rows
        maxiter=100,
    )
    # Each stage starts from the last, so most steps of the search are taken on few rows. The draw
    # is fixed; every n-th row could follow a pattern in the rows' order.
    order = np.random.default_rng(0).permutation(k)
    for stage, size in enumerate(sorted({min(k, size) for size in _STAGES})):
        rows = np.sort(order[:size])
        model.fit(X[rows], y[rows], warm=True)
        if nugget == "auto":
            model = _with_or_without_noise(model, X[rows], y[rows], retune=stage == 0)
    return model.fit(X, y, warm=True, tune=False) if k > _STAGES[-1] else model


def _with_or_without_noise(model: Kriging, X: Array, y: Array, retune: bool) -> Kriging:
    """Return the model or its opposite. Without `retune`, only a close rival is tuned."""

    def score(fitted: Kriging) -> float:
        return fitted.log_likelihood_ - _EVIDENCE * (fitted.nugget == "fit")

    rivals = []
    for nugget in [_NO_NOISE] if model.nugget == "fit" else [1e-10, 1e-7, 1e-4]:
        rival = copy.copy(model)
        rival.nugget, rival.nugget_ = nugget if nugget == _NO_NOISE else "fit", nugget
        rivals.append(rival.fit(X, y, warm=True, tune=False))
    rival = max(rivals, key=score)
    if retune or score(rival) > score(model) - _EVIDENCE / 2:
        rival.fit(X, y, warm=True)
    return max(model, rival, key=score)


def _read_theta(theta: Any, dim: int) -> Array:
    try:
        values = np.broadcast_to(np.asarray(theta, float), dim)
    except (TypeError, ValueError):
        values = np.full(dim, np.nan)
    if not ((values > 0) & np.isfinite(values)).all():
        raise ValueError(
            f"theta must be a positive number, or one for each of the {dim} inputs, not {theta!r}."
        )
    return values
