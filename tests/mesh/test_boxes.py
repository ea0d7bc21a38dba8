"""Graded boxes, and boxes of hexahedra and quadrilaterals."""

import numpy as np
import pytest
from support import LINEAR, assert_exact, manufactured, refusal, solve, solve_on


@pytest.mark.parametrize(("shape", "cells"), [("tetrahedra", 6 * 24), ("hexahedra", 24)])
def test_planes_lie_where_they_are_asked_for(tmp_path, shape, cells):
    block = {"size": [7, 3, 1], "cells": [3, 2, 9], "origin": [1, 0, 0], "growth": [2, 0.5, 1]}
    mesh = {"box": block | {"z": [-1, "-20 cm", 0, 0.01, 4], "shape": shape}}
    results = solve_on(2, tmp_path, manufactured(mesh, LINEAR[3]))
    assert_exact(results, 1e-6)
    assert results.summary["cells"] == cells
    for axis, planes in enumerate([[1, 2, 4, 8], [0, 2, 3], [-1, -0.2, 0, 0.01, 4]]):
        found = np.unique(results.points()[:, axis].round(9))
        assert set(planes) <= set(found) and (found[0], found[-1]) == (planes[0], planes[-1])


def test_coordinates_alone_make_a_box():
    mesh = {"box": {"x": [0, 1, 3], "y": [2, 2.5], "shape": "quadrilaterals"}}
    results = solve(manufactured(mesh, LINEAR[2]))
    assert_exact(results)
    assert (results.summary["cells"], results.summary["volume"]) == (2, pytest.approx(1.5))


@pytest.mark.parametrize(
    ("block", "says"),
    [
        ({"x": [0, 2, 1], "y": [0, 1]}, "mesh.box.x"),
        ({"x": [0, 1]}, "missing"),
        ({"size": [1, 1], "cells": [90, 2], "growth": [2, 1]}, "times as long"),
        ({"size": [1, 1], "cells": [2, 2], "shape": "hexahedra"}, "mesh.box.shape"),
    ],
)
def test_bad_boxes_are_refused(block, says):
    assert says in refusal(manufactured({"box": block}, LINEAR[2]))
