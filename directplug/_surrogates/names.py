"""The models, by their names in Mueller's guide to the surrogate toolbox (2012, Tables 3 to 6)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from directplug._checks import choice
from directplug._surrogates.base import Surrogate
from directplug._surrogates.foreign import adopt
from directplug._surrogates.interpolant import Interpolant
from directplug._surrogates.kriging import Kriging
from directplug._surrogates.polynomial import Polynomial

_CORRELATIONS = {"matern": "matern52"}

MODELS: dict[str, Callable[[], Surrogate]] = {
    "RBFcub": partial(Interpolant, "cubic"),
    "RBFtps": partial(Interpolant, "thin_plate_spline"),
    "RBFlin": partial(Interpolant, "linear"),
    **{
        f"KRIG{short}{trend}": partial(Kriging, correlation, trend)
        for short, correlation in _CORRELATIONS.items()
        for trend in range(3)
    },
    "POLYlin": partial(Polynomial, 1),
    "POLYquad": partial(Polynomial, 2),
    "POLYquadr": partial(Polynomial, 2, interactions=False),
    "POLYcub": partial(Polynomial, 3),
    "POLYcubr": partial(Polynomial, 3, interactions=False),
}


def make_surrogate(surrogate: Any, dim: int = 1) -> Surrogate:
    """Return a new model for a name in any letter case, or a wrapped copy of a user's object.

    A model that cannot be fitted in `dim` variables is refused.
    """
    if not isinstance(surrogate, str):
        return adopt(surrogate)
    model = MODELS[choice("surrogate", surrogate, MODELS)]()
    if isinstance(model, Polynomial):
        model.count_terms(dim)
    return model
