"""Solve the constrained problem G4 in pymoo, beside its genetic algorithm."""

from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.optimize import minimize
from pymoo.problems import get_problem

from directplug_pymoo import SADIRECT

problem = get_problem("g4")
optimum = problem.pareto_front().item()

print(f"G4 has 5 variables and 6 constraints. Its minimum is {optimum:.3f}.")
for algorithm, budget in [(SADIRECT(), 60), (GA(pop_size=20), 60), (GA(pop_size=20), 2000)]:
    result = minimize(problem, algorithm, ("n_eval", budget), seed=0)
    found = "nothing feasible" if result.F is None else f"{result.F[0]:.3f}"
    print(f"{type(algorithm).__name__:>8}, {budget:4} evaluations: {found}")
