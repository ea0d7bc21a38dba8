"""summary.json: the newest state in numbers, and how the run went."""

import copy
import json
import math
import sys
from importlib import metadata
from typing import Any

import dolfinx
import numpy as np
from mpi4py import MPI

from thm3d.arrays import Floats
from thm3d.case.dates import date_text
from thm3d.case.settings import Time
from thm3d.linalg.petsc import PETSc
from thm3d.memory import peak_memory
from thm3d.model.model import Snapshot
from thm3d.model.state import Point
from thm3d.parallel import largest, reduce, smallest, total
from thm3d.physics.compose import Problem
from thm3d.results.folder import FORMAT
from thm3d.results.layout import landmarks, layout
from thm3d.results.peaks import Extremes, Peaks
from thm3d.results.probes import NAMES
from thm3d.results.tables import Row
from thm3d.results.units import OutputUnits
from thm3d.solvers.stepping import Stepper
from thm3d.timing import Stopwatch


def imbalance(totals: Floats) -> float:
    """Of a budget, as a share of the amount moved."""
    stored, *gains, moved = totals.tolist()
    return float((stored - sum(gains)) / moved) if moved > 0 else 0.0


class Summary:
    def __init__(self, problem: Problem, stepper: Stepper) -> None:
        self.enter(problem, stepper)
        self.range: dict[str, list[float]] = {}
        self.regions: dict[str, dict[str, list[float]]] = {}
        self.latest: dict[str, Any] = {}  # the entries that describe the newest state

    def enter(self, problem: Problem, stepper: Stepper) -> None:
        self._problem, self._stepper = problem, stepper
        self._domain, self._comm = problem.domain, problem.domain.comm
        self._peaks = Peaks(problem)

    def describe(
        self,
        snapshot: Snapshot,
        at: Point | None,
        probes: dict[str, Any],
        surfaces: Row,
        faults: dict[str, Any],
    ) -> None:
        space, mesh = self._domain.space, self._domain.mesh
        whole = {name: snapshot.fields[name] for name in NAMES if name in snapshot.fields}
        scalars = {name: field for name, field in whole.items() if field.ndim == 2}
        initial = {
            "pressure": self._problem.pores.initial.p,
            "temperature": self._problem.pores.initial.T,
        }
        extremes: Extremes = {}
        for name, field in scalars.items():
            extremes[name] = least, most = space.extremes(field)
            extremes[f"{name}_change"] = space.extremes(field - initial[name])
            low, high = self.range.get(name, (math.inf, -math.inf))
            self.range[name] = [
                min(low, smallest(self._comm, least)),
                max(high, largest(self._comm, most)),
            ]
        for name, (least, most) in extremes.items():
            self._widen_regions(name, least, most)
        by_surface: dict[str, dict[str, float | None]] = {}
        for column, cell in surfaces.items():
            assert isinstance(cell, tuple)
            surface, _, quantity = column.rpartition(".")
            by_surface.setdefault(surface, {})[quantity] = cell[0]
        totals, budgets = snapshot.state.totals, self._problem.model.budgets
        rock = _widened(self.latest.get("rock", {}), snapshot)
        lasting = self._lasting(snapshot, at, extremes)
        self.latest = (
            {
                "time": snapshot.state.time,
                "norms": {
                    name: space.norm(field) * mesh.thickness**0.5 for name, field in whole.items()
                },
                "means": {name: mesh.mean(space.means(field)) for name, field in scalars.items()},
                "range": dict(self.range),
                "regions": copy.deepcopy(self.regions),
                "probes": probes,
                "boundaries": {},
                "wells": {},
                "surfaces": by_surface,
                "faults": faults,
                "balance": {
                    own.name: imbalance(totals[own.name]) for own in budgets if own.name in totals
                },
            }
            | snapshot.report
            | lasting
        )
        self.latest |= {"rock": rock} if rock else {}
        if isinstance(time := self._domain.case.time, Time) and time.start:
            self.latest["start"] = time.start.isoformat(" ")
            self.latest["date"] = date_text(time.start, snapshot.state.time)

    def _lasting(self, snapshot: Snapshot, at: Point | None, extremes: Extremes) -> dict[str, Any]:
        """What needs every step, and so cannot go on from an older checkpoint that lacks it."""
        if self.latest and "peaks" not in self.latest:
            return {}
        wells, known = self._problem.wells, self.latest.get("undisturbed", {})
        return {
            "peaks": self._peaks.widened(self.latest.get("peaks", {}), snapshot, extremes),
            "undisturbed": known | (wells.undisturbed(at, known) if wells and at else {}),
        }

    def _widen_regions(self, quantity: str, least: Floats, most: Floats) -> None:
        materials = self._problem.pores.materials
        found = np.full((2, len(materials.names)), -np.inf)
        for row, values in zip(found, (-least, most), strict=True):
            np.maximum.at(row, materials.of_cell, values)
        for name, (low, high) in zip(
            materials.names, reduce(self._comm, found, MPI.MAX).T.tolist(), strict=True
        ):
            if high > -math.inf:
                before = self.regions.setdefault(name, {}).get(quantity, [-low, high])
                self.regions[name][quantity] = [min(before[0], -low), max(before[1], high)]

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
            "dofs": self._problem.model.size,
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
            "materials": self._problem.pores.materials.names,
            "fault_names": list(domain.faults.entries) if domain.faults else [],
            "field_units": {
                name: units.name(own.quantity) for name, own in self._problem.model.outputs.items()
            }
            | {"time": units.name("time")},
            "landmarks": landmarks(self._problem),
            "layout": layout(self._problem),
            "warnings": domain.notes.warnings,
            "notes": domain.notes.remarks,
        }
        return json.dumps(_finite(summary), indent=1) + "\n"


def _widened(before: dict[str, Any], snapshot: Snapshot) -> dict[str, Any]:
    """The extremes in each material over all steps, each with its place and time."""
    found = copy.deepcopy(before)
    for material, quantities in snapshot.report.get("rock", {}).items():
        for quantity, ends in quantities.items():
            kept = found.setdefault(material, {}).setdefault(quantity, {})
            for end, sign in (("min", -1), ("max", 1)):
                if end not in kept or sign * (ends[end]["value"] - kept[end]["value"]) > 0:
                    kept[end] = ends[end] | {"time": snapshot.state.time}
    return found


def _finite(item: Any) -> Any:
    """JSON has no infinity."""
    if isinstance(item, dict):
        return {key: _finite(value) for key, value in item.items()}
    if isinstance(item, list):
        return [_finite(value) for value in item]
    return None if isinstance(item, float) and not math.isfinite(item) else item
