"""Bayes factors and verdicts for gravitational-wave triggers (Veitch & Vecchio 2010).

The names in `__all__` are public. They are loaded on first use, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from inspnest.errors import InspnestError

if TYPE_CHECKING:
    from inspnest.api import Answer, Inference, analyse, nested_sample

__all__ = ["Answer", "Inference", "InspnestError", "analyse", "nested_sample"]
__version__ = "0.2.0"
# Raise this whenever the same input could give other odds. What was stored without one is of method 0.
METHOD = 1


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'inspnest' has no attribute {name!r}")
    return getattr(importlib.import_module("inspnest.api"), name)
