"""Tables 1.3, 1.5 to 1.7, 2.1, 3.7 and 3.8 of Finkel (2005). Every run is deterministic.

As in Finkel's program, a run always finishes its iteration: `vectorized=True` makes it one call.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult

import directplug as dp
from benchmarks.papers.tables import print_table
from directplug import problems

NINE = problems.names("jones")
MOST_EVALUATIONS = 100_000
OFFSET = 1e6
VARIANTS: dict[str, dict[str, Any]] = {
    "DIRECT": {},
    "DIRECT-l": {"locally_biased": True},
    "aggressive": {"selection": "aggressive"},
    "DIRECT-ε": {"eps": "adaptive"},
}
TREATMENTS: dict[str, dict[str, Any]] = {
    "L1 penalty": {"constraint_handling": "penalty", "penalty": 1},
    "neighbourhood": {"constraint_handling": "neighborhood"},
    "barrier": {"constraint_handling": "barrier"},
    "Jones": {"constraint_handling": "jones"},
}


class Accuracy(NamedTuple):
    """A cell of Table 3.8. `level` counts the cuts of the smallest cube that was divided."""

    distance: float
    error: float
    level: int

    def __str__(self) -> str:
        return f"{self.distance:.3g}, {self.error:.3g}, {self.level}"


# fmt: off
TABLE_1_3 = {1e-1: 41, 1e-2: 63, 1e-3: 117, 1e-4: 195, 1e-6: 377, 1e-7: 1295, 1e-8: 38455}
TABLE_1_6 = {  # (evaluations, iterations); its first two rows are Table 1.5
    "DIRECT": [(155, 15), (145, 15), (145, 15), (199, 14), (571, 21), (195, 15), (191, 14),
               (285, 13), (2967, 135)],
    "DIRECT-l": [(147, 15), (141, 15), (139, 15), (111, 14), (295, 21), (159, 17), (115, 14),
                 (191, 20), (2043, 280)],
    "aggressive": [(2615, 15), (2021, 15), (2037, 15), (1031, 14), (72531, 21), (513, 14),
                   (375, 12), (785, 13), None],
}
TABLE_1_7 = {  # for 2 to 5 variables
    "L1 penalty": [129, 935, 3757, 11385],
    "neighbourhood": [225, 3323, 13211, 59433],
    "barrier": [911, 55147, None, None],
}
TABLE_2_1 = {
    2: (7, 0.236), 4: (19, 0.079), 6: (37, 0.026), 8: (65, 0.009), 10: (91, 0.003),
    12: (121, 9.70e-4), 14: (161, 3.23e-4), 16: (203, 1.07e-4), 18: (253, 3.59e-5),
    20: (313, 1.19e-5),
}
TABLE_3_7 = [179, 145, 145, 199, 571, 195, 191, 285, 1711]  # its other row repeats Table 1.5
TABLE_3_8 = {  # the budget, then DIRECT and DIRECT-ε
    "S5": (154, Accuracy(8.67, 8.52, 1), Accuracy(1.76e-2, 3.01e-2, 5)),
    "S7": (144, Accuracy(8.67, 8.75, 1), Accuracy(2.70e-3, 9.73e-4, 5)),
    "S10": (144, Accuracy(8.67, 8.84, 1), Accuracy(2.70e-3, 1.00e-3, 5)),
    "H3": (198, Accuracy(8.90e-2, 1.34e-1, 1), Accuracy(1.75e-2, 3.10e-4, 5)),
    "H6": (570, Accuracy(1.00, 1.28, 0), Accuracy(3.80e-2, 2.94e-4, 4)),
    "BR": (194, Accuracy(2.41e-1, 6.01e-2, 2), Accuracy(3.40e-3, 4.81e-5, 6)),
    "GP": (190, Accuracy(1.23e-2, 6.50e-2, 3), Accuracy(4.57e-4, 9.04e-5, 6)),
    "C6": (284, Accuracy(4.39e-2, 9.60e-3, 2), Accuracy(3.71e-5, 1.13e-8, 6)),
    "SHU": (2966, Accuracy(6.23, 12.70, 3), Accuracy(2.02, 12.71, 11)),
}
# fmt: on


def run(fun: Any, bounds: Any, **options: Any) -> OptimizeResult:
    return dp.minimize(fun, bounds, "direct", maxfev=MOST_EVALUATIONS, vectorized=True, **options)


def cost(
    p: problems.Problem, error: float = 1e-4, bounds: Any = None, **options: Any
) -> tuple[int, int] | None:
    """Return the evaluations and iterations to a relative error; None if there are too many."""
    target = p.f_min + error * abs(p.f_min)
    bounds = p.bounds if bounds is None else bounds
    result = run(p.evaluate, bounds, n_constraints=p.n_constraints, f_target=target, **options)
    return (result.nfev, result.nit) if result.nfev < MOST_EVALUATIONS else None


def ball(n: int, treatment: str) -> int | None:
    """Solve T1 to 1%, within the bounds of the example in Finkel's section A.6."""
    found = cost(problems.get("T1", n), 1e-2, [(-10, 10)] * n, **TREATMENTS[treatment])
    return found and found[0]


def linear(nit: int) -> tuple[int, float]:
    """Return the evaluations, and the distance to the minimiser of 4 x + 5 y."""
    result = run(lambda x: [4, 5] @ x, [(0, 1)] * 2, eps=0, maxiter=nit)
    return result.nfev, float(np.linalg.norm(result.x))


def with_offset(name: str, budget: int, variant: str) -> Accuracy:
    def spent(intermediate_result: OptimizeResult) -> None:
        if intermediate_result.nfev >= budget:
            raise StopIteration

    p = problems.get(name)
    bounds = [(-3, 2)] * 2 if name == "C6" else p.bounds  # as in Finkel's section A.5.3
    result = run(lambda x: p.fun(x) + OFFSET, bounds, callback=spent, **VARIANTS[variant])
    minimisers = p.x_min[None]
    if name == "SHU":  # it is periodic, and symmetric in its variables
        shifted = p.x_min + 2 * np.pi * np.array(list(product((-1, 0, 1), repeat=2)))
        minimisers = np.vstack([shifted, shifted[:, ::-1]])
    side = (result.boxes.upper - result.boxes.lower).max(axis=1).min()
    return Accuracy(
        np.linalg.norm(result.x - minimisers, axis=1).min(),
        p.fun(result.x) - p.f_min,
        round(-np.log(side) / np.log(3)) - 1,
    )


def shown(count: int | tuple[int, int] | None) -> str:
    if count is None:
        return "over 10⁵"
    return "{} ({})".format(*count) if isinstance(count, tuple) else str(count)


def variants() -> Iterator[list[str]]:
    for variant, paper in TABLE_1_6.items():
        yield [variant, "paper", *(shown(count) if count else "over 10⁷" for count in paper)]
        yield ["", "ours", *(shown(cost(problems.get(p), **VARIANTS[variant])) for p in NINE)]


def treatments() -> Iterator[list[str]]:
    for treatment in TREATMENTS:
        if paper := TABLE_1_7.get(treatment):
            yield [treatment, "paper", *map(shown, paper)]
        yield [
            "" if paper else treatment,
            "ours",
            *(shown(ball(n, treatment)) for n in range(2, 6)),
        ]


def convergence() -> Iterator[list[str]]:
    for label, figures in (("paper", TABLE_2_1.values()), ("ours", map(linear, TABLE_2_1))):
        counts, distances = zip(*figures, strict=True)
        yield [f"evaluations, {label}", *map(str, counts)]
        yield [f"distance, {label}", *(f"{distance:.3g}" for distance in distances)]


def offsets() -> Iterator[list[object]]:
    for name, (budget, plain, adaptive) in TABLE_3_8.items():
        ours = [with_offset(name, budget, variant) for variant in ("DIRECT", "DIRECT-ε")]
        yield [name, budget, plain, ours[0], adaptive, ours[1]]


def main() -> None:
    def evaluations(name: str, error: float = 1e-4, **options: Any) -> str:
        found = cost(problems.get(name), error, **options)
        return shown(found and found[0])

    print_table(
        "Table 1.3: evaluations to a relative error on Branin",
        ["error", *(f"{error:g}" for error in TABLE_1_3)],
        [["paper", *TABLE_1_3.values()], ["ours", *(evaluations("BR", e) for e in TABLE_1_3)]],
    )
    print_table(
        "Tables 1.5 and 1.6: evaluations (iterations) to 0.01%", ["", "", *NINE], variants()
    )
    print_table(
        "Table 1.7: evaluations to 1% on T1",
        ["treatment", "", *(f"n = {n}" for n in range(2, 6))],
        treatments(),
    )
    print_table("Table 2.1: a linear function", ["iteration", *map(str, TABLE_2_1)], convergence())
    print_table(
        "Table 3.7: DIRECT-ε's evaluations to 0.01%",
        ["", *NINE],
        [["paper", *TABLE_3_7], ["ours", *(evaluations(p, **VARIANTS["DIRECT-ε"]) for p in NINE)]],
    )
    print_table(
        "Table 3.8: distance, error and level with 10⁶ added to f",
        ["problem", "budget", "DIRECT, paper", "ours", "DIRECT-ε, paper", "ours"],
        offsets(),
    )
