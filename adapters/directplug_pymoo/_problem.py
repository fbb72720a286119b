"""A pymoo problem and its individuals, translated to the core's rows and back."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from pymoo.core import variable as kinds
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.problem import Problem

from directplug._problem.encoding import Category, Encoding, Integer, Real, Variable
from directplug._problem.values import read_f, read_numbers
from directplug._typing import Array

_DTYPES = {"b": bool, "i": int, "u": int}
_EQUALITY_TOL = 1e-6


class Translator:
    """Knows a problem's variables and constraints, but holds no reference to it.

    pymoo allows H a band and G nothing, while an optimizer has one tolerance. So H is scaled and G
    is shifted until `tol` means just that. Widening H to two inequalities would be simpler, but
    the methods would then aim at the band's edges, and often land outside.
    """

    def __init__(self, problem: Problem) -> None:
        self.n_ieq, self.n_eq = problem.n_ieq_constr, problem.n_eq_constr
        self.n_constraints = self.n_ieq + 2 * self.n_eq
        self.tol = _EQUALITY_TOL if self.n_eq else 0.0
        self.names = list(getattr(problem, "vars", ()))
        # pymoo takes vtype as a hint only, and rounds nothing itself.
        self.dtype = _DTYPES.get(np.dtype(problem.vtype).kind, float)
        if self.names:
            variables = [_named_variable(*item) for item in problem.vars.items()]
        else:
            variables = _array_variables(problem, self.dtype)
        self.encoding = Encoding(variables)

    def population(self, X: Array) -> Population:
        """Return new individuals at the rows of `X`."""
        points = [self.encoding.decode(x) for x in X]
        if self.names:
            return Population.new(X=[dict(zip(self.names, p, strict=True)) for p in points])
        return Population.new(X=np.array(points, self.dtype))

    def rows(self, points: Any) -> Array:
        """Return the rows of a sequence of pymoo's X."""
        return np.reshape([self._row(x) for x in points], (-1, self.encoding.n))

    def outcome(self, individual: Individual) -> Array:
        """Return f and then g, in which an equality is two columns."""
        F, G, H = individual.get("F", "G", "H")
        if np.size(F) == 0:
            raise ValueError("An individual has no F: evaluate it before it is told.")
        f = read_f(np.ravel(F).tolist(), 1, "F")
        if np.isnan(f[0]):
            return np.full(1 + self.n_constraints, np.nan)
        g, h = read_numbers(G, "G").ravel(), read_numbers(H, "H").ravel()
        if (len(g), len(h)) != (self.n_ieq, self.n_eq):
            raise ValueError(
                f"An individual has {len(g)} values in G and {len(h)} in H, but the problem "
                f"declares {self.n_ieq} and {self.n_eq}."
            )
        h *= self.tol / (individual.config["cv_eq"]["eps"] or _EQUALITY_TOL)
        return np.concatenate([f, g + self.tol, h, -h])

    def _row(self, x: Any) -> Array:
        if not self.names:
            return self.encoding.encode(np.ravel(x))
        if not (isinstance(x, Mapping) and x.keys() >= set(self.names)):
            raise ValueError(f"A point must be a dict with the keys {self.names}, not {x!r}.")
        return self.encoding.encode(x[name] for name in self.names)


def _array_variables(problem: Problem, dtype: type) -> list[Variable]:
    ends = [problem.xl, problem.xu]
    n = problem.n_var if problem.n_var > 0 else np.size(problem.xl)
    for i, default in enumerate((0, 1) if dtype is bool else (None, None)):
        ends[i] = [default] * n if ends[i] is None else np.ravel(ends[i]).tolist()
        if len(ends[i]) != n:
            raise ValueError(f"The problem has {n} variables, but {len(ends[i])} bounds on a side.")
    kind = Real if dtype is float else Integer
    return [kind(i, low, high) for i, (low, high) in enumerate(zip(*ends, strict=True))]


def _named_variable(name: Any, variable: kinds.Variable) -> Variable:
    match variable:
        case kinds.Binary():
            return Category(name, [False, True])
        case kinds.Choice(options=options):
            return Category(name, () if options is None else options)
        case kinds.Integer(bounds=(low, high)):
            return Integer(name, low, high)
        case kinds.Real(bounds=(low, high)):
            return Real(name, low, high)
    raise ValueError(f"Variable {name!r} must be Real, Integer, Binary or Choice: {variable!r}.")
