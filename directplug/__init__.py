"""Global optimization of costly black boxes, in as few evaluations as possible."""

from importlib import import_module
from typing import Any

from directplug._driver.minimize import minimize

__version__ = "0.1.0"
__all__ = ["minimize"]

_HOMES = {
    "SADirect": "_optimizers.sa_direct",
    "Direct": "_optimizers.direct",
    "MPS": "_optimizers.mps",
    "SurrogateSearch": "_optimizers.toolbox",
    "sample_density": "_optimizers.mps",
    "load": "_driver.journal",
    "alternatives": "_analysis.alternatives",
}


def __getattr__(name: str) -> Any:
    if name in ("plot", "problems"):
        return import_module(f"directplug.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'directplug' has no attribute {name!r}")
    return getattr(import_module(f"directplug.{_HOMES[name]}"), name)
