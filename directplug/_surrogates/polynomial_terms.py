"""Monomials up to degree two: the trends of kriging and the tails of RBFs."""

from __future__ import annotations

import numpy as np

from directplug._typing import Array


def count_terms(dim: int, degree: int) -> int:
    """Return the number of monomials of at most `degree`."""
    return (1, 1 + dim, (dim + 1) * (dim + 2) // 2)[degree]


def terms(X: Array, degree: int) -> Array:
    """Return the monomials at each row: 1, then x_i, then x_i x_j for i <= j."""
    columns = [np.ones((len(X), 1)), X][: degree + 1]
    if degree == 2:
        i, j = np.triu_indices(X.shape[1])
        columns.append(X[:, i] * X[:, j])
    return np.hstack(columns)


def term_gradients(X: Array, degree: int) -> Array:
    """Return the gradients of `terms`, shape (k, terms, dim)."""
    k, dim = X.shape
    eye = np.eye(dim)
    blocks = [np.zeros((k, 1, dim)), np.broadcast_to(eye, (k, dim, dim))][: degree + 1]
    if degree == 2:
        i, j = np.triu_indices(dim)
        blocks.append(X[:, i, None] * eye[j] + X[:, j, None] * eye[i])
    return np.concatenate(blocks, axis=1)
