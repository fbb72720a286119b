"""`minimize`: checks the arguments, builds the optimizer and drives it."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult

from directplug._checks import choice, number, whole
from directplug._driver.objective import Objective, Results
from directplug._driver.run import Run
from directplug._driver.serial import run_serially
from directplug._driver.watchers import callback_watcher, progress_bar
from directplug._optimizers.methods import find_method
from directplug._problem.constraints import read_constraints
from directplug._problem.space import Space
from directplug._result import Stop


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    method: str = "sa_direct",
    *,
    x0: ArrayLike | None = None,
    y0: Any = None,
    args: Any = (),
    constraints: Any = (),
    cheap_constraints: bool = False,
    n_constraints: int = 0,
    constraint_tol: float = 1e-6,
    integrality: ArrayLike | None = None,
    maxfev: int | None = None,
    maxtime: float | None = None,
    f_target: float | None = None,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    progress: bool = False,
    vectorized: bool = False,
    on_error: str = "raise",
    **method_options: Any,
) -> OptimizeResult:
    """Find the global minimum of a costly function within bounds.

    Parameters
    ----------
    fun : callable
        ``fun(x, *args)`` returns a number, or ``(f, g)`` if `n_constraints` is set. NaN, an
        infinity or None marks a failed evaluation, which the search steers away from.
    bounds : Bounds or sequence of (low, high)
        Finite limits for each variable. Equal limits fix it.
    method : {"sa_direct", "direct", "mps", "surrogate", "shubert"}, default "sa_direct"
    x0 : array_like, shape (n,) or (k, n), optional
        Points to evaluate first. One that breaks a cheap constraint is moved inside it.
    y0 : array_like, shape (k,), optional
        The known values at `x0`, or the pair ``(f, g)``. `fun` is not called for them and they
        do not count towards `maxfev`.
    args : tuple, optional
        Further arguments of `fun`.
    constraints : dict, NonlinearConstraint, LinearConstraint or a sequence of them, optional
        As in `scipy.optimize.minimize`. Linear ones are cheap. The others are costly: called
        once per evaluated point, and modelled.
    cheap_constraints : bool, default False
        Treat all `constraints` as cheap: call them freely, and `fun` only where they hold.
    n_constraints : int, default 0
        How many constraint values `fun` returns beside f. Feasible is ``g <= 0``.
    constraint_tol : float, default 1e-6
        The largest violation that counts as feasible.
    integrality : array_like of bool, optional
        Which variables are whole numbers.
    maxfev : int, optional
        The most evaluations to pay for. The default is ``50 + 25 n`` for n variables that are
        not fixed, and ``1000 n`` for "direct" and "shubert".
    maxtime : float, optional
        Seconds after which no further evaluation is started.
    f_target : float, optional
        Stop at the first feasible value that is this low.
    rng : int or numpy.random.Generator, optional
    callback : callable, optional
        Called after each evaluation as ``callback(intermediate_result)``, ``callback(x)`` or
        ``callback(x, convergence)``, with the best point and the share of `maxfev` spent. It
        stops the run by returning True or raising StopIteration.
    progress : bool, default False
        Show a progress bar with the best value.
    vectorized : bool, default False
        `fun` takes S points as the columns of an (n, S) array and returns shape (S,), and g of
        shape (m, S). `maxfev` and ``nfev`` still count points.
    on_error : {"raise", "skip"}, default "raise"
        Whether an exception from `fun` ends the run or counts as a failed evaluation. One that
        ends the run, Ctrl-C included, carries the finished work as ``error.partial_result``.
    **method_options
        See `SADirect`, `Direct`, `MPS` and `SurrogateSearch`.

    Returns
    -------
    OptimizeResult
        ``x`` and ``fun`` are the best feasible evaluation, else the least infeasible, and
        ``maxcv`` its violation. ``success`` says that it is feasible and that nothing
        interrupted the run. Also ``status``, ``message``, ``nfev``, ``nit`` and ``history``,
        which holds the arrays ``x``, ``f``, ``g`` and ``seconds``.

    Examples
    --------
    >>> result = minimize(lambda x: (x[0] - 0.3) ** 2, [(0, 1)], maxfev=20, rng=0)
    >>> result.x.round(3)
    array([0.3])
    """
    if not callable(fun):
        raise ValueError(f"fun must be callable, not {fun!r}.")
    optimizer_class = find_method(method)
    space = Space(bounds, integrality)
    given = read_constraints(constraints, space.n)
    cheap = [c for c in given if cheap_constraints or c.matrix is not None]
    objective = Objective(
        fun,
        args if isinstance(args, tuple) else (args,),
        whole("n_constraints", n_constraints),
        costly=[] if cheap_constraints else [c for c in given if c.matrix is None],
        skip_errors=choice("on_error", on_error, ("raise", "skip")) == "skip",
        vectorized=vectorized,
    )
    optimizer = optimizer_class(
        space,
        n_constraints=None if objective.costly else n_constraints,
        constraints=cheap,
        constraint_tol=constraint_tol,
        rng=rng,
        **method_options,
    )
    budget = default_maxfev(method, space.dim) if maxfev is None else whole("maxfev", maxfev, 1)
    run = Run(
        optimizer,
        budget,
        None if maxtime is None else number("maxtime", maxtime, 0),
        None if f_target is None else number("f_target", f_target),
        [] if callback is None else [callback_watcher(callback, budget)],
    )
    _start(run, objective, x0, y0)
    with ExitStack() as stack:
        if progress:
            run.watchers.append(stack.enter_context(progress_bar(budget)))
        try:
            return run.result(run_serially(run, objective))
        except BaseException as error:
            with suppress(AttributeError):  # an exception class may forbid new attributes
                error.partial_result = run.result(Stop.INTERRUPTED)  # type: ignore[attr-defined]
                error.add_note(f"Its `partial_result` holds the {run.nfev} finished evaluations.")
            raise


def default_maxfev(method: str, dim: int) -> int:
    """Return the budget of a run that names none."""
    return 1000 * max(dim, 1) if method.lower() in ("direct", "shubert") else 50 + 25 * dim


def _start(run: Run, objective: Objective, x0: ArrayLike | None, y0: Any) -> None:
    if x0 is None:
        if y0 is not None:
            raise ValueError("y0 needs x0, the points that its values belong to.")
        return
    X = run.state.space.read_points(x0, "x0")
    if y0 is None:
        run.start_from(X)
        return
    f, g = objective.read(y0, len(X), "y0")
    for i in range(len(X)):
        row = slice(i, i + 1)
        known = Results(X[row], f[row], objective.add_costly(X[row], g[row]), np.full(1, np.nan))
        run.tell(known, paid=False)
