"""What Optuna offers no public way to do. These are the calls that its own samplers make."""

from __future__ import annotations

from typing import Any, NamedTuple

from optuna import Study
from optuna.trial import FrozenTrial

_PROPOSAL = "directplug:proposal"


class Origin(NamedTuple):
    """What an optimizer started from: a seed, and the number of the first trial that it served."""

    seed: int
    start: int


def all_trials(study: Study) -> list[FrozenTrial]:
    """Return every trial, read-only. Under Hyperband, `get_trials` shows just one bracket."""
    return study._get_trials(deepcopy=False)


def publish(study: Study, trial: FrozenTrial, point: dict[str, float], origin: Origin) -> None:
    """Show other workers a trial's whole point, before its objective has asked for all of it."""
    proposal: dict[str, Any] = {"point": point, "origin": list(origin)}
    study._storage.set_trial_system_attr(trial._trial_id, _PROPOSAL, proposal)


def published(trial: FrozenTrial) -> dict[str, float]:
    """Return the point proposed for a trial, in Optuna's internal representation."""
    return trial.system_attrs.get(_PROPOSAL, {}).get("point", {})


def origin_of(trial: FrozenTrial) -> Origin | None:
    """Return the origin of the optimizer that proposed a trial, if one of ours did."""
    return Origin(*trial.system_attrs[_PROPOSAL]["origin"]) if published(trial) else None
