"""Multivariate adaptive regression splines (Friedman, 1991): the model and its pruning."""

from __future__ import annotations

from typing import Self

import numpy as np
from scipy.linalg import solve_triangular

from directplug._checks import number, whole
from directplug._surrogates.hinges import Term, evaluate, forward_pass
from directplug._typing import Array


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
            columns = evaluate(terms, X)
            sizes = abs(columns).max(axis=0)
            kept, coefficients = self._prune(columns / sizes, target)
            self.terms_ = [terms[i] for i in kept]
            self.coefficients_ = coefficients * np.ptp(y) / sizes[kept]
            self.coefficients_[0] += y.mean()
        return self

    def predict(self, X: Array) -> Array:
        """Return the model at each row."""
        return evaluate(self.terms_, X) @ self.coefficients_

    def _prune(self, columns: Array, y: Array) -> tuple[list[int], Array]:
        """Drop the cheapest term again and again; return the set of least GCV, and its fit."""
        k, kept = len(y), list(range(columns.shape[1]))
        # The triangle of [columns, y] poses the same least-squares problems in fewer rows.
        data = np.linalg.qr(np.column_stack([columns, y]), mode="r")
        fits = []
        while True:
            m = len(kept)
            triangle = np.linalg.qr(data[:, [*kept, -1]], mode="r")
            inverse = solve_triangular(triangle[:m, :m], np.eye(m))
            coefficients = inverse @ triangle[:m, m]
            error = (triangle[m:, m] ** 2).sum() + 1e-20 * (y @ y)  # exact fits must tie
            freedom = k - m - self.penalty * (m - 1) / 2  # a knot per pair
            fits.append((error / freedom**2 if freedom > 0 else np.inf, kept.copy(), coefficients))
            if m == 1:
                return min(fits, key=lambda fit: fit[0])[1:]
            loss = coefficients**2 / (inverse**2).sum(axis=1)
            del kept[1 + int(loss[1:].argmin())]
