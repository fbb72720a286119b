"""Multivariate adaptive regression splines (Friedman, 1991): the model and its pruning."""

from __future__ import annotations

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import qr

from directplug._checks import number, whole
from directplug._surrogates.hinges import Factor, Term, evaluate, forward_pass
from directplug._typing import Array

_GCV = attrgetter("gcv")
_CLOSE = 1e-3  # the share of the variance that misplaced knots alone may leave unexplained
_KNOT_STEPS = 5
_CLEAR_GAIN = 100  # moved knots must cut the GCV by this factor, which fitting noise cannot


class _Fit(NamedTuple):
    gcv: float
    unexplained: float  # the share of y's variance
    terms: list[Term]
    coefficients: Array


class MARS:
    """A sum of products of hinges, grown in pairs and pruned by generalised cross-validation.

    Parameters
    ----------
    max_degree : int
        The most factors in one term.
    max_terms : int, optional
        The most terms before pruning, the constant included. By default 4 per variable, but
        from 41 to 201.
    penalty : float
        The degrees of freedom that each knot is charged.
    tol : float
        Growing stops when a pair explains less than this share of the variance.

    Attributes
    ----------
    terms_ : list of Term
        The first is the constant.
    coefficients_ : ndarray, shape (len(terms_),)
    """

    def __init__(
        self,
        max_degree: int = 2,
        max_terms: int | None = None,
        penalty: float = 3.0,
        tol: float = 1e-5,
    ) -> None:
        self.max_degree = whole("max_degree", max_degree, 1)
        self.max_terms = None if max_terms is None else whole("max_terms", max_terms, 1)
        self.penalty, self.tol = number("penalty", penalty, 0, 1e9), number("tol", tol, 0, 1)

    def fit(self, X: Array, y: Array) -> Self:
        """Fit to X (k, dim) and y (k,)."""
        self.terms_: list[Term] = [()]
        self.coefficients_ = y[:1].astype(float)
        if np.ptp(y) > 0:
            target = (y - y.mean()) / np.ptp(y)
            most = self.max_terms or min(max(4 * X.shape[1], 40), 200) + 1
            terms = forward_pass(X, target, min(most, len(y)), self.max_degree, self.tol)
            fit = self._select(terms, X, target)
            self.terms_, self.coefficients_ = fit.terms, fit.coefficients * np.ptp(y)
            self.coefficients_[0] += y.mean()
        return self

    def predict(self, X: Array) -> Array:
        """Return the model at each row."""
        return evaluate(self.terms_, X) @ self.coefficients_

    def describe(self, names: Sequence[str]) -> list[str]:
        """Return each term as a formula in the variables' `names`."""
        return [" * ".join(f.describe(names[f.axis]) for f in term) or "1" for term in self.terms_]

    def _select(self, terms: list[Term], X: Array, y: Array) -> _Fit:
        """Return the fit of least GCV, with its knots moved if that shows y to be made of hinges.

        Knots start on data values, so a true one is often mimicked by several near it.
        """
        fits = self._prune(terms, X, y)
        fit = best = min(fits, key=_GCV)
        if close := [other for other in fits if other.unexplained < _CLOSE]:
            for start in (close[-1], fit):
                while (moved := self._refine(start, X, y)).gcv < start.gcv / 1.5:
                    start = moved
                best = min(best, start, key=_GCV)
        is_leaner = len(best.terms) < len(fit.terms) and best.unexplained < 1e-12
        return best if is_leaner or best.gcv < fit.gcv / _CLEAR_GAIN else fit

    def _refine(self, fit: _Fit, X: Array, y: Array) -> _Fit:
        return min(self._prune(_move_knots(fit.terms, X, y), X, y), key=_GCV)

    def _prune(self, terms: list[Term], X: Array, y: Array) -> list[_Fit]:
        """Drop the cheapest term again and again, and return the fit of each size."""
        columns, sizes = _scaled_columns(terms, X)
        # The triangle of [columns, y] poses the same least-squares problems in fewer rows.
        data = qr(np.column_stack([columns, y]), mode="r")[0][: len(terms) + 1]
        kept = [i for i in range(len(terms)) if abs(data[i, i]) > 1e-10]
        fits = []
        while True:
            m = len(kept)
            triangle = qr(data[:, [*kept, -1]], mode="r")[0]
            inverse = np.linalg.inv(triangle[:m, :m])
            coefficients = inverse @ triangle[:m, m]
            error = (triangle[m:, m] ** 2).sum() / (y @ y) + 1e-20  # exact fits must tie
            freedom = len(y) - m - self.penalty * (m - 1) / 2  # a knot per pair of terms
            gcv = error / freedom**2 if freedom > 0 else np.inf
            fits.append(_Fit(gcv, error, [terms[i] for i in kept], coefficients / sizes[kept]))
            if m == 1:
                return fits
            loss = coefficients**2 / (inverse**2).sum(axis=1)
            del kept[1 + int(loss[1:].argmin())]


def _move_knots(terms: list[Term], X: Array, y: Array) -> list[Term]:
    """Return the terms after a few Gauss-Newton steps on their knots."""
    for _ in range(_KNOT_STEPS):
        columns, sizes = _scaled_columns(terms, X)
        coefficients = np.linalg.lstsq(columns, y)[0] / sizes
        slopes: dict[Factor, Array] = {}  # of the model, as each hinge's knot moves over its axis
        for coefficient, term in zip(coefficients, terms, strict=True):
            for factor in (factor for factor in term if factor.sign):
                others = evaluate([tuple(f for f in term if f != factor)], X)[:, 0]
                slope = -coefficient * factor.sign * (factor(X) > 0) * others
                slopes[factor] = slopes.get(factor, 0.0) + slope * np.ptp(X[:, factor.axis])
        steps = np.linalg.lstsq(np.column_stack([columns, *slopes.values()]), y, rcond=1e-7)[0]
        moved = {
            f: f._replace(knot=float(f.knot + step * np.ptp(X[:, f.axis])))
            for f, step in zip(slopes, steps[len(terms) :].clip(-0.02, 0.02), strict=True)
        }
        terms = [tuple(moved.get(factor, factor) for factor in term) for term in terms]
    return terms


def _scaled_columns(terms: list[Term], X: Array) -> tuple[Array, Array]:
    columns = evaluate(terms, X)
    sizes = np.maximum(abs(columns).max(axis=0), 1e-300)
    return columns / sizes, sizes
