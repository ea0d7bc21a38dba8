"""What the command does, and a library must not do to its host, in order to start and end quickly."""

import contextlib
import gc
import importlib.util
import os
import sys
from collections.abc import Iterator

_LAUNCHED = ("PMI", "OMPI_", "SLURM_", "PALS_", "ALPS_")  # how launchers' variables begin
# MPI otherwise takes 0.1 s to prepare for networks and devices.
_ALONE = {"UCX_TLS": "self", "UCX_MEM_EVENTS": "n", "HWLOC_COMPONENTS": "-linuxio,-pci"}
# SciPy touches all of NumPy's parts as it loads. These are slow, and load if they are ever used.
_UNUSED = ("f2py", "testing")


def set_defaults() -> None:
    """Before any numerical library is loaded."""
    # Ranks, not threads, share the cores.
    defaults = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    defaults["PYDANTIC_DISABLE_PLUGINS"] = "1"  # it would search every installed package
    if not any(name.startswith(_LAUNCHED) for name in os.environ):
        defaults |= _ALONE
    for name, value in defaults.items():
        os.environ.setdefault(name, value)


@contextlib.contextmanager
def loading() -> Iterator[None]:
    """For imports. What they make lasts, so the collector need not look at it, now or at the exit."""
    loaded = len(sys.modules)
    gc.disable()
    try:
        _defer_parts_of_numpy()
        yield
    finally:
        if len(sys.modules) > loaded:  # else it would only keep an earlier command's garbage
            gc.freeze()
        gc.enable()


def _defer_parts_of_numpy() -> None:
    import numpy

    for part in _UNUSED:
        name = f"numpy.{part}"
        if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            sys.modules[name] = module = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, part, module)
