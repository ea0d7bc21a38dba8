"""summary.json: the newest state in numbers, and how the run went."""

import json
import math
import sys
from importlib import metadata
from typing import Any

import dolfinx
import numpy as np

from thm3d.linalg.petsc import PETSc
from thm3d.parallel import largest, smallest, total
from thm3d.problem.step import Fields
from thm3d.problem.system import NAMES, System
from thm3d.resources import peak_memory
from thm3d.results.budgets import Budgets
from thm3d.results.error_norms import error_norms
from thm3d.results.folder import FORMAT
from thm3d.results.probes import Probes
from thm3d.results.tables import Row
from thm3d.results.units import OutputUnits
from thm3d.results.xdmf import FIELDS
from thm3d.solvers.accuracy import norms
from thm3d.solvers.stepping import Stepper
from thm3d.timing import Stopwatch


class Summary:
    def __init__(self, system: System, stepper: Stepper, probes: Probes, budgets: Budgets) -> None:
        self._system, self._stepper, self._probes, self._budgets = system, stepper, probes, budgets
        self._domain, self._comm = system.domain, system.domain.comm
        self.range = {"pressure": [math.inf, -math.inf], "temperature": [math.inf, -math.inf]}
        self.latest: dict[str, Any] = {}  # the entries that describe the newest state

    def describe(self, shown: Fields, surfaces: Row) -> None:
        domain = self._domain
        for name, key in (("pressure", "p"), ("temperature", "T")):
            (low, high), (least, most) = self.range[name], domain.space.extremes(shown[key])
            self.range[name] = [
                min(low, smallest(self._comm, least)),
                max(high, largest(self._comm, most)),
            ]
        sizes = norms(self._system, {name: shown[name] for name in ("u", "p", "T")})
        by_surface: dict[str, dict[str, float]] = {}
        for column, cell in surfaces.items():
            assert isinstance(cell, tuple)
            by_surface.setdefault(column.rpartition(".")[0], {})[column.rpartition(".")[2]] = cell[
                0
            ]
        self.latest = {
            "time": self._stepper.clock.position.now,
            "norms": {
                NAMES[name]: size * domain.mesh.thickness**0.5 for name, size in sizes.items()
            },
            "means": {
                NAMES[name]: domain.mesh.mean(domain.space.means(shown[name]))
                for name in ("p", "T")
            },
            "range": dict(self.range),
            "probes": self._probes.summary(shown),
            "boundaries": dict(self._budgets.boundaries),
            "wells": dict(self._budgets.wells),
            "surfaces": by_surface,
            "balance": {
                name: account.imbalance for name, account in self._budgets.accounts.items()
            },
        }
        if self._system.exact and self._stepper.clock.finished:
            self.latest["errors"] = error_norms(self._system, shown)

    def text(self, status: str, stopwatch: Stopwatch, message: str | None) -> str:
        """A run that failed in its first step has no results to report."""
        domain, stepper = self._domain, self._stepper
        peak, units = peak_memory(), OutputUnits(domain.case)
        summary = {
            "format": FORMAT,
            "status": status,
            "message": message,
            "title": domain.case.title,
            "cells": domain.mesh.global_cell_count,
            "dofs": domain.unknowns,
            "dimension": domain.mesh.dimension,
            "volume": domain.mesh.volume * domain.mesh.thickness,
            "ranks": self._comm.size,
            "steps": stepper.clock.position.steps,
            "cut_steps": stepper.cuts,
            "scheme": stepper.coupling.scheme,
            "linear_solver": stepper.coupling.linear,
            "versions": {
                "thm3d": metadata.version("thm3d"),
                "dolfinx": dolfinx.__version__,
                "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
                "python": sys.version.split()[0],
            },
            "iterations": {
                "coupling": stepper.coupling.sweeps,
                "linear": stepper.coupling.linear_iterations,
            },
            "seconds": stopwatch.phases(),
            "peak_memory_bytes": int(total(self._comm, peak)),
            "rank_memory_bytes": int(largest(self._comm, peak)),
            **(self.latest if stepper.clock.position.steps else {}),
            "materials": self._system.materials.names,
            "field_units": {name: units.name(quantity) for name, (_, quantity, _) in FIELDS.items()}
            | {"time": units.name("time")},
            "landmarks": self._landmarks(),
            "warnings": domain.notes.warnings,
            "notes": domain.notes.remarks,
        }
        return json.dumps(_finite(summary), indent=1) + "\n"

    def _landmarks(self) -> dict[str, list[list[float]]]:
        """Where the wells and sources are, for pictures."""
        domain = self._domain
        paths = {
            name: np.array([domain.point(point) for point in well.path])
            for name, well in domain.case.wells.items()
        }
        paths |= self._system.sources.places
        return {name: domain.mesh.plane.in_file(path).tolist() for name, path in paths.items()}


def _finite(item: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(item, dict):
        return {key: _finite(value) for key, value in item.items()}
    if isinstance(item, list):
        return [_finite(value) for value in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item
