"""Surrogate-Assisted DIRECT."""

from directplug._optimizers.base import Optimizer


class SADirect(Optimizer):
    """Surrogate-Assisted DIRECT."""
