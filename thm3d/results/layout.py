"""Where things are in a model, for answers and pictures. Points are in the axes of the mesh's file."""

from typing import Any

import numpy as np

from thm3d.arrays import Floats
from thm3d.physics.compose import Problem
from thm3d.problem.domain import Domain


def upwards(domain: Domain) -> Floats | None:
    """Against gravity; or else along z or the axis of revolution. A weightless x-y plane may be a map."""
    mesh = domain.mesh
    if domain.gravity.any():
        return np.asarray(-domain.gravity / np.linalg.norm(domain.gravity))
    return np.eye(mesh.dimension)[-1] if 2 in mesh.plane.axes or mesh.axisymmetric else None


def landmarks(problem: Problem) -> dict[str, list[list[float]]]:
    """The open parts of wells, the boreholes and the sources."""
    domain, wells = problem.domain, problem.wells
    paths = {well.name: well.screens.path for well in wells.wells} if wells else {}
    paths = {name: paths[name] for name in domain.case.wells if name in paths}
    paths |= problem.sources.landmarks
    paths |= problem.boreholes.landmarks if problem.boreholes else {}
    return {name: domain.mesh.plane.in_file(path).tolist() for name, path in paths.items()}


def layout(problem: Problem) -> dict[str, Any]:
    domain, case, plane = problem.domain, problem.domain.case, problem.domain.mesh.plane
    up = upwards(domain)

    def placed(points: Any) -> Any:
        return plane.in_file(np.array(points, float)).tolist()

    return {
        "axes": list(plane.axes),
        "axisymmetric": domain.mesh.axisymmetric,
        "up": None if up is None else domain.padded(up)[np.argsort(plane.frame)].tolist(),
        "physics": list(case.physics),
        "transient": domain.transient,
        "reference_temperature": problem.pores.fluid.temperature,
        "wells": {
            well.name: {
                "path": placed(well.screens.trajectory.points),
                "open": [placed(own) for own in well.screens.stretches],
            }
            for well in (problem.wells.wells if problem.wells else ())
        },
        "boreholes": {
            name: [placed([domain.point(point) for point in path]) for path in paths]
            for (_, name), paths in case.exchangers.items()
        },
        "sources": {name: placed(path) for name, path in problem.sources.landmarks.items()},
        "probes": {name: placed(domain.point(own)) for name, own in case.output.probes.items()},
        "frictional": [name for name, fault in case.faults.items() if fault.friction],
    }
