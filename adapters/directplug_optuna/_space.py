"""A study's search space, and its translation to the core's variables."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState

from directplug._problem.encoding import Category, Encoding, Integer, Real, Stepped, Variable
from directplug._typing import Array

Distributions = dict[str, BaseDistribution]

_SETTLED = 3  # a changed range is searched again once this many trials in a row have used it


def encoding_of(space: Mapping[str, BaseDistribution]) -> Encoding:
    """Return the core's form of a search space."""
    return Encoding([_variable(name, distribution) for name, distribution in space.items()])


def shared_space(trials: list[FrozenTrial]) -> Distributions:
    """Return the parameters to search jointly, in the order that the objective asks for them.

    These are the ones that every complete trial has, with a range that has settled. Until a trial
    completes, the one that got furthest stands in.
    """
    complete = [t.distributions for t in trials if t.state == TrialState.COMPLETE]
    seen = complete or [max((t.distributions for t in trials), key=len, default={})]
    everywhere = set(seen[0]).intersection(*seen)
    return {
        name: seen[-1][name]
        for name in seen[0]
        if name in everywhere
        and all(other[name] == seen[-1][name] for other in seen[-_SETTLED:])
        and not seen[-1][name].single()
    }


def is_exhausted(trials: list[FrozenTrial], space: Distributions) -> bool:
    """Tell whether `space` is all there is to the study, and every point of it has been taken."""
    if not space or any(not t.distributions.items() <= space.items() for t in trials):
        return False
    encoding = encoding_of(space)
    if encoding.size > len(trials):
        return False
    points = [row_of(encoding, t.params) for t in trials]
    return len({x.tobytes() for x in points if x is not None}) >= encoding.size


def row_of(encoding: Encoding, params: Mapping[str, Any]) -> Array | None:
    """Return the row of a trial's parameters, or None if any is missing or out of range."""
    try:
        return encoding.encode(params[variable.name] for variable in encoding.variables)
    except (KeyError, ValueError):
        return None


def _variable(name: str, distribution: BaseDistribution) -> Variable:
    match distribution:
        case CategoricalDistribution(choices=choices):
            return Category(name, choices)
        case IntDistribution(low=low, high=high, step=step, log=log):
            return Integer(name, low, high, step, log=log)
        case FloatDistribution(low=low, high=high, step=None, log=log):
            return Real(name, low, high, log=log)
        case FloatDistribution(low=low, high=high, step=float(step)):
            return Stepped(name, low, high, step)
    raise TypeError(f"Parameter {name!r} has an unknown kind of distribution: {distribution!r}.")
