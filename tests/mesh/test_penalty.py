"""The safe penalty makes the operators positive definite on any shape."""

import numpy as np
import pytest
from mesh import samples
from support import LINEAR, box, manufactured, opened, solve, trial

PRINTED = {"diffusion": [10, 10], "elasticity": [10, 10], "total_pressure": 10}


def least_eigenvalues(data, folder):
    with opened(data, folder) as model:
        stencils = model.jacobian(trial(model), ("p", "u")).stencils
        matrices = [stencils[key, key].operator.matrix.to_sparse().toarray() for key in ("p", "u")]
    return [
        np.linalg.eigvalsh(a / np.sqrt(np.outer(*[np.abs(a.diagonal())] * 2)))[0] for a in matrices
    ]


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "mesh",
    [
        box(2, 2, 2, size=[1, 1, 0.01]),
        box(3, 3, 2, size=[1, 0.02, 1]) | {"agglomerate": 9},
        {"voronoi": {"size": [1, 1, 0.02], "cells": 15}},
        {"voronoi": {"size": [1, 1, 1], "cells": 20}},
        {"file": "thin.vtu"},
    ],
    ids=["flat tetrahedra", "jagged", "thin", "tiny faces", "sheared prisms"],
)
def test_safe_is_coercive(tmp_path, mesh, degree):
    points, cells = samples.blocks("prism", n=2)
    samples.write_vtu(
        tmp_path / "thin.vtu", points @ [[1, 0, 0.5], [0, 1, 0.3], [0, 0, 0.01]], cells
    )
    case = manufactured(mesh, LINEAR[3], discretization={"degree": degree})
    case["materials"] = {
        "default": case["materials"]["default"] | {"K": [100, 1, 0.01], "lambda": 0}
    }
    assert min(least_eigenvalues(case, tmp_path)) > 0


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize(
    "mesh",
    [
        box(3, 3, size=[1, 0.01]),
        box(3, 3, size=[0.01, 1]),
        {"voronoi": {"size": [1, 1], "cells": 9}},
    ],
    ids=["discs", "needles", "polygons"],
)
def test_safe_is_coercive_in_a_body_of_revolution(tmp_path, mesh, degree):
    case = manufactured(mesh | {"axisymmetric": True}, LINEAR[2], discretization={"degree": degree})
    case["materials"] = {"default": case["materials"]["default"] | {"K": [100, 0.01], "lambda": 0}}
    assert min(least_eigenvalues(case, tmp_path)) > 0


def test_the_printed_penalty_is_indefinite_on_tetrahedra_and_gets_a_warning(tmp_path):
    case = manufactured(box(3, 3, 3), LINEAR[3], discretization={"penalty": PRINTED})
    assert min(least_eigenvalues(case, tmp_path)) < 0
    assert (
        "provably stable" in solve(case | {"solver": {"linear": "direct"}}).summary["warnings"][0]
    )
    ample = {"diffusion": [40, 40], "elasticity": [80, 80], "total_pressure": 1}
    assert solve(case | {"discretization": {"penalty": ample}}).summary["warnings"] == []
