"""Kriging's correlation functions. `theta` holds an inverse length per axis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.spatial.distance import cdist

from directplug._typing import Array


class Correlation(Protocol):
    """What kriging needs from a correlation."""

    def __call__(self, A: Array, B: Array, theta: Array) -> Array:
        """Return the correlations between the rows of `A` and of `B`."""

    def gradient(self, A: Array, B: Array, theta: Array) -> Array:
        """Return their gradients in the rows of `A`, shape (len(A), len(B), dim)."""

    def linearize(self, X: Array, theta: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return R(X, X), and a map from a symmetric W to d sum(W * R) / d log(theta)."""


@dataclass(frozen=True)
class Matern:
    """Matern's function of t = |theta * (a - b)|, of smoothness `order` + 1/2."""

    order: int

    def of_distance(self, t: Array) -> Array:
        """Return the correlation at scaled distances."""
        factor = 1.0 if self.order == 0 else 1 + t if self.order == 1 else 1 + t * (1 + t / 3)
        return factor * np.exp(-t)

    def _slope(self, t: Array, R: Array) -> Array:
        """Return (dR/dt) / t."""
        if self.order == 0:
            return np.divide(-R, t, out=np.zeros_like(t), where=t > 1e-12)
        return -R / (1 + t) if self.order == 1 else -R * (1 + t) / (3 + t * (3 + t))

    def __call__(self, A: Array, B: Array, theta: Array) -> Array:
        """Return the correlations between the rows of `A` and of `B`."""
        return self.of_distance(cdist(A * theta, B * theta))

    def gradient(self, A: Array, B: Array, theta: Array) -> Array:
        """Return their gradients in the rows of `A`, shape (len(A), len(B), dim)."""
        t = cdist(A * theta, B * theta)
        return self._slope(t, self.of_distance(t))[..., None] * (A[:, None] - B) * theta**2

    def linearize(self, X: Array, theta: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Return R(X, X), and a map from a symmetric W to d sum(W * R) / d log(theta)."""
        Z = (X - X.mean(axis=0)) * theta
        t = cdist(Z, Z)
        R = self.of_distance(t)

        def pull_back(W: Array) -> Array:
            # sum_ij M_ij (z_ik - z_jk)^2, without the (k, k, dim) array of differences
            M = W * self._slope(t, R)
            np.fill_diagonal(M, 0.0)
            return 2 * (M.sum(axis=1) @ Z**2 - ((M @ Z) * Z).sum(axis=0))

        return R, pull_back


CORRELATIONS: dict[str, Correlation] = {
    "matern12": Matern(0),
    "matern32": Matern(1),
    "matern52": Matern(2),
}
