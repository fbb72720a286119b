"""Other optimizers, each at its defaults, as `solve(case, evaluate)`.

None is told when to stop: `evaluate` raises once the budget is spent.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.optimize

from benchmarks.suites import FEASIBLE, Case, Evaluate


class Peer(NamedTuple):
    solve: Callable[[Case, Evaluate], None]
    needs: tuple[str, ...] = ()  # modules
    takes_constraints: bool = False
    takes_integers: bool = False


def _from_unit(case: Case, u: Any) -> np.ndarray:
    return case.bounds[:, 0] + np.asarray(u) * np.ptp(case.bounds, axis=1)


def random_search(case: Case, evaluate: Evaluate) -> None:
    for u in np.random.default_rng(case.seed).random((case.budget, len(case.bounds))):
        evaluate(_from_unit(case, u))


def scipy_direct(case: Case, evaluate: Evaluate) -> None:
    scipy.optimize.direct(lambda x: evaluate(x)[0], scipy.optimize.Bounds(*case.bounds.T))


def cobyqa(case: Case, evaluate: Evaluate) -> None:
    """Restart from random points. f and g at one point count as one evaluation."""
    once = functools.cache(lambda *u: evaluate(_from_unit(case, u)))
    limits = {"type": "ineq", "fun": lambda u: -once(*u)[1]} if case.n_constraints else ()
    for start in np.random.default_rng(case.seed).random((case.budget, len(case.bounds))):
        scipy.optimize.minimize(
            lambda u: once(*u)[0],
            start,
            method="COBYQA",
            bounds=[(0, 1)] * len(start),
            constraints=limits,
            options={"initial_tr_radius": 0.2},
        )


def lq_cma_es(case: Case, evaluate: Evaluate) -> None:
    import cma

    start = functools.partial(np.random.default_rng(case.seed).random, len(case.bounds))
    options = {"bounds": [0, 1], "seed": case.seed + 1, "verbose": -9}
    cma.fmin_lq_surr2(lambda u: evaluate(_from_unit(case, u))[0], start, 0.2, options, restarts=9)


def pybads(case: Case, evaluate: Evaluate) -> None:
    """Restart from random points. It is told whether there is noise."""
    from pybads import BADS

    rng = np.random.default_rng(case.seed)
    options = {"display": "off", "uncertainty_handling": case.noise > 0}
    while True:
        seeded = {**options, "random_seed": int(rng.integers(2**30))}
        start = _from_unit(case, rng.random(len(case.bounds)))
        limits = [*case.bounds.T] * 2  # the hard bounds, then the plausible ones
        BADS(lambda x: evaluate(x.ravel())[0], start, *limits, options=seeded).optimize()


def _optuna(case: Case, evaluate: Evaluate, sampler: str, **options: Any) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        sampler=getattr(optuna.samplers, sampler)(seed=case.seed, **options)
    )
    for _ in range(case.budget):
        trial, x = study.ask(), []
        for i, ((low, high), whole) in enumerate(zip(case.bounds, case.integrality, strict=True)):
            x.append((trial.suggest_int if whole else trial.suggest_float)(f"x{i}", low, high))
        f, g = evaluate(np.array(x))
        for j, value in enumerate(g):
            trial.set_constraint(f"g{j}", float(value))
        study.tell(trial, f)


def optuna_tpe(case: Case, evaluate: Evaluate) -> None:
    _optuna(case, evaluate, "TPESampler")


def optuna_gp(case: Case, evaluate: Evaluate) -> None:
    """Tell it whether there is noise."""
    _optuna(case, evaluate, "GPSampler", deterministic_objective=not case.noise)


def skopt_gp(case: Case, evaluate: Evaluate) -> None:
    from skopt import gp_minimize, space

    kinds = [space.Integer if whole else space.Real for whole in case.integrality]
    dimensions = [kind(*ends) for kind, ends in zip(kinds, case.bounds.tolist(), strict=True)]
    noise = "gaussian" if case.noise else 1e-10
    gp_minimize(
        lambda x: evaluate(x)[0],
        dimensions,
        n_calls=case.budget,
        random_state=case.seed,
        noise=noise,
    )


def egobox(case: Case, evaluate: Evaluate) -> None:
    import egobox as egx

    kinds = [egx.XType.INT if whole else egx.XType.FLOAT for whole in case.integrality]
    variables = [egx.XSpec(*spec) for spec in zip(kinds, case.bounds.tolist(), strict=True)]
    limits = [egx.CstrSpec.leq(0.0, tol=FEASIBLE) for _ in range(case.n_constraints)]
    optimizer = egx.Egor(variables, seed=case.seed, **({"cstr_specs": limits} if limits else {}))
    optimizer.minimize(
        lambda X: np.array([np.hstack(evaluate(x)) for x in X]),
        max_iters=case.budget - max(len(variables) + 1, 5),  # less its initial design
    )


def soogo_dycors(case: Case, evaluate: Evaluate) -> None:
    import soogo

    soogo.dycors(
        lambda X: np.array([evaluate(x)[0] for x in X]),
        case.bounds.tolist(),
        case.budget,
        surrogateModel=soogo.RbfModel(iindex=tuple(range(case.n_integers))),
        seed=case.seed,
    )


PEERS = {
    "random": Peer(random_search, (), True, True),
    "scipy-direct": Peer(scipy_direct),
    "cobyqa": Peer(cobyqa, takes_constraints=True),
    "lq-cma-es": Peer(lq_cma_es, ("cma",)),
    "pybads": Peer(pybads, ("pybads",)),
    "soogo-dycors": Peer(soogo_dycors, ("soogo",), takes_integers=True),
    "optuna-tpe": Peer(optuna_tpe, ("optuna",), True, True),
    "egobox": Peer(egobox, ("egobox",), True, True),
    "optuna-gp": Peer(optuna_gp, ("optuna", "torch"), True, True),
    "skopt-gp": Peer(skopt_gp, ("skopt",), takes_integers=True),
}
