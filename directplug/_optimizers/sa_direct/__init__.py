"""Surrogate-Assisted DIRECT."""

from directplug._optimizers.sa_direct.optimizer import SADirect

__all__ = ["SADirect"]
