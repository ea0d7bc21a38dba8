"""Steady states in which buoyancy may stir the fluid: there may be none, or unstable ones."""

import numpy as np

from thm3d.arrays import point_text
from thm3d.model.state import Point
from thm3d.parallel import largest, smallest
from thm3d.physics.compose import Problem
from thm3d.problem.domain import Domain
from thm3d.solvers import schemes
from thm3d.solvers.stability import growth
from thm3d.solvers.subproblem import Subproblem

# Layers convect from a Rayleigh number of 4π², and with the most lenient boundaries from 3.
_LEAST_RAYLEIGH = 3.0
# A disturbance drives a flow of this Péclet number, so that its response is linear, but is at least
# this share of the range of temperatures, so that it stands above rounding.
_PECLET, _LEAST_SHARE = 1e-2, 1e-8
_REMEDY = "step in time, with `time: {end: ..., tolerance: 1e-3, method: bdf2}`"


def _may_convect(domain: Domain) -> bool:
    return domain.steady and domain.buoyant and "heat" in domain.case.physics


def advice(domain: Domain) -> str:
    """To end the message of a run that has not converged."""
    cause = ". If buoyancy stirs the fluid, there may be no steady state, or several"
    return f"{cause}; {_REMEDY}" * _may_convect(domain)


def _rayleigh(problem: Problem, at: Point, span: float) -> float:
    """An upper estimate: the whole height and range of temperatures, in the most unstable cell."""
    pores, water = problem.pores, problem.pores.water(at)
    rock, column = pores.rock(at.step), pores.initial.column
    fluid = water.properties if water else pores.fluid.reference
    lift = np.abs(fluid.density * fluid.expansion) * span * column.gravity
    conductivity = np.linalg.eigvalsh(pores.conductivity(at).base)[:, 0]
    carried = pores.cf(rock) * pores.mobility(at).mean * lift * (column.top - column.bottom)
    return largest(problem.domain.comm, carried / np.maximum(conductivity, 1e-200))


def review(problem: Problem, linear: str, at: Point) -> None:
    """Warn if the steady state that was found is unstable.

    A disturbance of the temperature drives a flow, which makes a new one. At rest, their ratio is
    the Rayleigh number over its critical value.
    """
    domain, model = problem.domain, problem.model
    if not _may_convect(domain):
        return
    T = domain.space.means(problem.pores.whole("T", at.fields))
    span = largest(domain.comm, T) - smallest(domain.comm, T)
    if (rayleigh := _rayleigh(problem, at, span)) < _LEAST_RAYLEIGH:
        return
    subproblems = [
        Subproblem(model, problem.workspace, group, linear, predicts=False)
        for group in schemes.groups(model, "F-H-M")[:2]
    ]
    size = max(_PECLET / rayleigh, _LEAST_SHARE) * span * domain.mesh.volume**0.5
    if found := growth(model, subproblems, at, "T", size):
        sizes = np.abs(domain.space.means(found[1]))
        worst = domain.mesh.centres[sizes == largest(domain.comm, sizes)]
        place = point_text(np.concatenate(domain.comm.allgather(worst[:1]))[0])
        domain.notes.warn(
            f"{domain.source.place(('time',))}: this steady state is unstable: buoyancy is {found[0]:.3g} times "
            f"what it takes to start convection, for example at {place}; {_REMEDY}, "
            "from a slightly uneven temperature"
        )
