"""What Optuna offers no public way to do. These are the calls that its own samplers make."""

from __future__ import annotations

from optuna import Study
from optuna.trial import FrozenTrial

_PROPOSAL = "directplug:proposal"


def all_trials(study: Study) -> list[FrozenTrial]:
    """Return every trial, read-only. Under Hyperband, `get_trials` shows just one bracket."""
    return study._get_trials(deepcopy=False)


def publish(study: Study, trial: FrozenTrial, proposal: dict[str, float]) -> None:
    """Show other workers a trial's whole point, before its objective has asked for all of it."""
    study._storage.set_trial_system_attr(trial._trial_id, _PROPOSAL, proposal)


def published(trial: FrozenTrial) -> dict[str, float]:
    """Return the point proposed for a trial, in Optuna's internal representation."""
    return trial.system_attrs.get(_PROPOSAL, {})
