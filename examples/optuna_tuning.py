"""Tune a support vector regressor on the diabetes data with Optuna, beside its default sampler."""

import optuna
from sklearn.datasets import load_diabetes
from sklearn.model_selection import cross_val_score
from sklearn.svm import SVR

from directplug_optuna import SADirectSampler

N_TRIALS = 40
X, y = load_diabetes(return_X_y=True)


def objective(trial: optuna.Trial) -> float:
    model = SVR(
        kernel=trial.suggest_categorical("kernel", ["rbf", "sigmoid"]),
        C=trial.suggest_float("C", 1e-1, 1e4, log=True),
        gamma=trial.suggest_float("gamma", 1e-2, 1e2, log=True),
        epsilon=trial.suggest_float("epsilon", 0, 80),
    )
    return cross_val_score(model, X, y, cv=3).mean()


optuna.logging.set_verbosity(optuna.logging.WARNING)
print(f"Cross-validated R^2 after {N_TRIALS} trials")
for sampler in (SADirectSampler(seed=0), optuna.samplers.TPESampler(seed=0)):
    study = optuna.create_study(direction="maximize", sampler=sampler)
    study.optimize(objective, n_trials=N_TRIALS)
    settings = {k: v if isinstance(v, str) else round(v, 3) for k, v in study.best_params.items()}
    print(f"{sampler!s:>16}: {study.best_value:.4f} at {settings}")
