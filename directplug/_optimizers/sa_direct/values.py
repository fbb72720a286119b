"""Preparing evaluations for a model: which to use, and on what scale."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from directplug._optimizers.samples import Samples
from directplug._typing import Array, Indices, Mask

_LARGEST = 1e150  # beyond this, squares overflow


def informative(samples: Samples) -> Mask:
    """Tell which rows succeeded, counting a huge stand-in value such as 1e30 as a failure."""
    ok = samples.ok & (abs(samples.f) < _LARGEST)
    if ok.sum() > 2:
        above = samples.f - samples.f[ok].min()
        top = above[ok].max()
        modest = ok & (above <= 1e-2 * top)
        # Twin points agree closely on any function, so the modest ones must lie apart.
        if 0 < above[modest].max() < 1e-8 * top and np.ptp(samples.u[modest], axis=0).max() > 1e-3:
            return modest
    return ok


def thin(points: Array, gap: Array | float) -> Indices:
    """Return the points that lie at least `gap` from every earlier one that is kept."""
    close = cdist(points, points) < gap
    keep = np.ones(len(points), bool)
    for i in np.flatnonzero(close.sum(axis=1) > 1):
        if keep[i]:
            keep[i + 1 :] &= ~close[i, i + 1 :]
    return np.flatnonzero(keep)


@dataclass(frozen=True)
class Warp:
    """An increasing map of ``d = (f - low) / span``, with slope 1 at d = 0.

    ``c log(1 + d / c)`` tames steep walls for c > 0, and opens up a well in a plain for c < -1.
    With `square`, ``d + d^2 / 2c`` turns a cone into a bowl. An infinite c leaves d as it is.
    """

    low: float
    span: float
    c: float = np.inf
    square: bool = False

    def __call__(self, f: Array) -> Array:
        """Return the warped values."""
        d = (f - self.low) / self.span
        if self.square or self.c == np.inf:
            return d + d * d / (2 * self.c)
        return self.c * np.log1p(d / self.c)

    def slope(self, f: Array) -> Array:
        """Return the derivative in d."""
        growth = 1 + (f - self.low) / self.span / self.c
        return growth if self.square else 1 / growth

    def inverse(self, y: Array) -> Array:
        """Return f for warped values."""
        if self.c == np.inf:
            d = y
        elif self.square:
            d = 2 * y / (1 + np.sqrt(np.maximum(1 + 2 * y / self.c, 0)))
        else:
            # A well would turn a model's small overshoot into a vast promise, hence the floor.
            d = np.maximum(self.c * np.expm1(np.minimum(y / self.c, 50)), np.minimum(y, 0))
        return self.low + self.span * d


def warps(
    f: Array, logs: tuple[float, ...], wells: tuple[float, ...], squares: tuple[float, ...] = ()
) -> list[Warp]:
    """Return the plain scaling of `f`, then warps that bend at these multiples of its spread."""
    low, span = float(f.min()), float(np.ptp(f)) or 1.0
    middle = max(float(np.median(f - low)) / span, 1e-12)
    return [
        Warp(low, span),
        *(Warp(low, span, c * middle) for c in logs),
        *(Warp(low, span, -1 - c) for c in wells),
        *(Warp(low, span, c * middle, square=True) for c in squares),
    ]
