"""Coupled heat, groundwater flow and rock deformation.

The names in `__all__` are the public API; every submodule is internal. See docs/python.md.
"""

import importlib
from typing import TYPE_CHECKING, Any

from thm3d import launch
from thm3d.errors import ConvergenceError, InputError, Interrupted, Thm3dError

if TYPE_CHECKING:
    from thm3d.api import run
    from thm3d.case.load import Case
    from thm3d.results.stored import Results

__all__ = ["Case", "ConvergenceError", "InputError", "Interrupted", "Results", "Thm3dError", "run"]

# Loaded on first use, so that the command starts at once.
_HOMES = {"Case": "thm3d.case.load", "Results": "thm3d.results.stored", "run": "thm3d.api"}

launch.set_defaults()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'thm3d' has no attribute {name!r}")
    if name == "run":
        launch.start_petsc()
    return getattr(importlib.import_module(_HOMES[name]), name)
