import numpy as np
import pytest
from support import LINEAR, ROCK, SMOOTH, assert_exact, assert_full_orders, box, manufactured, solve

TENSORS = {
    2: {"K": [[2, 0.7], [0.7, 0.5]], "Theta": [0.3, 4]},
    3: {"K": [[2, 0.7, 0.1], [0.7, 0.5, 0], [0.1, 0, 1.2]], "Theta": [0.3, 4, 1.1]},
}


@pytest.mark.parametrize("anisotropic", [False, True])
@pytest.mark.parametrize(
    ("d", "degree", "cells"), [(2, 1, 12), (2, 2, 6), (2, 3, 4), (3, 1, 6), (3, 2, 3)]
)
def test_orders_in_space(d, degree, cells, anisotropic):
    case = manufactured(
        None,
        SMOOTH[d],
        materials={"default": ROCK | (TENSORS[d] if anisotropic else {})},
        discretization={"degree": degree},
    )
    assert_full_orders(*(solve(case | {"mesh": box(*[n] * d)}) for n in (cells, 2 * cells)), degree)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("names", [("K",), ("Theta",), ("mu", "lambda")])
def test_orders_across_a_jump_of_a_million(names, degree):
    """Each field is f(x)/coefficient, with f(1/2) = 0, so that it and its flux are continuous."""
    stiff = ROCK | {"alpha": 0, "beta": 0, "b0": 0, "cf": 0}
    soft = stiff | {name: stiff[name] * 1e-6 for name in names}

    def field(name, shape):
        return f"{shape} * (1 + 999999*(x > 0.5))" if name in names else shape

    solution = {
        "displacement": [
            field("mu", "sin(3*(x - 0.5))*cos(y)"),
            field("mu", "(exp(x - 0.5) - 1)*sin(2*y)"),
        ],
        "pressure": field("K", "sin(2*(x - 0.5))*exp(y)"),
        "temperature": field("Theta", "sin(3*(x - 0.5))*cos(y)"),
    }
    # Storage that jumps alike keeps the problem one of diffusion on both sides.
    soft |= {
        store: stiff[store] * 1e-6
        for name, store in (("K", "c0"), ("Theta", "a0"))
        if name in names
    }
    case = manufactured(
        None,
        solution,
        materials={"default": stiff, "soft": soft | {"where": "x > 0.5"}},
        discretization={"degree": degree},
    )
    cells = 16 // degree
    assert_full_orders(*(solve(case | {"mesh": box(n, n)}) for n in (cells, 2 * cells)), degree)


@pytest.mark.parametrize("lam", [0, -0.6, 1e9])
def test_no_value_of_lambda_locks_or_fails(lam):
    solenoidal = SMOOTH[2] | {"displacement": ["2*sin(x + 2*y)", "-sin(x + 2*y)"]}
    case = manufactured(
        None, solenoidal, materials={"default": ROCK | {"lambda": lam}}, solver={"tolerance": 1e-7}
    )
    case["boundaries"] = {
        "default": solenoidal,
        "xmax": solenoidal | {"displacement": None, "traction": TRACTION},
    }
    assert_full_orders(*(solve(case | {"mesh": box(n, n)}) for n in (16, 32)), 1)


# σn on x = 1 for the solenoidal field above, with μ = 1.5, α = 0.7 and β = 0.4.
TRACTION = ["6*cos(x + 2*y) - 0.7*sin(2*x)*exp(y) - 0.4*cos(x + 2*y)", "4.5*cos(x + 2*y)"]


@pytest.mark.parametrize("phi_degree", [0, 1, 2])
def test_every_degree_of_the_total_pressure_converges(phi_degree):
    case = manufactured(None, SMOOTH[2], discretization={"total_pressure_degree": phi_degree})
    assert_full_orders(*(solve(case | {"mesh": box(n, n)}) for n in (16, 32)), 1)


@pytest.mark.parametrize("velocity", ["conservative", "broken"])
def test_every_kind_of_boundary_is_consistent(velocity):
    """u = (0.3x, -0.4y), p = 2 + 3x and T = 1 + 2y, with the loads that they imply."""
    solution = {
        "displacement": ["0.3*x", "-0.4*y"],
        "pressure": "2 + 3*x",
        "temperature": "1 + 2*y",
    }
    isotropic = "(6*(0.3 - 0.4) - 0.7*(2 + 3*x) - 0.4*(1 + 2*y))"
    boundaries = {
        "xmin": {"displacement": "roller", "pressure": 2, "temperature": "1 + 2*y"},
        "xmax": {
            "load": f"-(0.9 + {isotropic})",
            "fluid_inflow": 0.8 * 3,
            "inflow_temperature": "1 + 2*y",
        },
        "ymin": {"displacement": [None, 0], "heat_inflow": -1.3 * 2},
        "ymax": {
            "traction": [0, f"-1.2 + {isotropic}"],
            "heat_transfer": {"coefficient": 5, "ambient": 3 + 1.3 * 2 / 5},
        },
    }
    results = solve(
        manufactured(
            box(3, 3), solution, boundaries=boundaries, discretization={"velocity": velocity}
        )
    )
    assert_exact(results)
    totals = results.summary["boundaries"]
    assert totals["xmin"]["fluid_inflow"] == pytest.approx(-2.4)
    assert totals["ymin"]["heat_inflow"] == pytest.approx(-2.6)
    assert totals["xmin"]["force"] == pytest.approx([-(0.9 - 0.6 - 1.4 - 0.8), 0], abs=1e-7)


@pytest.mark.parametrize(("method", "order"), [("backward_euler", 1), ("bdf2", 2)])
def test_orders_in_time(method, order):
    """Linear in space, so that only the steps make an error."""
    solution = {
        "displacement": ["0.3*x*exp(2*t)", "y*exp(2*t)"],
        "pressure": "(2 + x)*exp(2*t)",
        "temperature": "(1 + y)*exp(2*t)",
    }
    case = manufactured(box(3, 3), solution, solver={"tolerance": 1e-7}, output={"fields": []})
    coarse, fine = (
        solve(case | {"time": {"end": 0.5, "step": step, "method": method}}).summary["errors"]["l2"]
        for step in (0.05, 0.025)
    )
    for name in coarse:
        assert np.log2(coarse[name] / fine[name]) == pytest.approx(order, abs=0.1)


def test_the_limiter_keeps_the_orders_of_a_travelling_hill():
    solution = LINEAR[2] | {"pressure": "-x", "temperature": "sin(4*(x - 0.6*t))*cos(y - 0.5)"}
    case = manufactured(
        None, solution, materials={"default": ROCK | {"Theta": 1e-5, "b0": 0, "beta": 0}}
    )
    runs = [
        solve(case | {"mesh": box(n, n), "time": {"end": 0.5, "step": 0.125 / n, "method": "bdf2"}})
        for n in (8, 16)
    ]
    coarse, fine = (run.summary["errors"]["l2"]["temperature"] for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)


def test_the_published_errors_in_3d():
    errors = solve("manufactured_3d").summary["errors"]["l2"]
    assert list(errors.values()) == pytest.approx([0.27128733, 0.01556733, 0.01630031], rel=0.01)


@pytest.mark.parametrize(
    ("d", "degree", "cells"), [(2, 1, 300), (2, 2, 100), (3, 1, 100), (3, 2, 20)]
)
def test_orders_on_voronoi_cells(d, degree, cells):
    case = manufactured(
        None, SMOOTH[d], discretization={"degree": degree}, solver={"tolerance": 1e-7}
    )
    runs = [
        solve(case | {"mesh": {"voronoi": {"size": [1] * d, "cells": n}}})
        for n in (cells, cells * 2**d)
    ]
    assert_full_orders(*runs, degree, slack=0.35)


def test_errors_fall_exponentially_with_the_degree_on_polygons():
    runs = [
        solve(
            "manufactured_2d",
            {"mesh.voronoi.cells": 50, "discretization.degree": n, "solver.tolerance": 1e-11},
        )
        for n in (2, 5, 8)
    ]
    errors = [run.summary["errors"]["l2"]["displacement"] for run in runs]
    assert errors[0] > 1e3 * errors[1] > 1e6 * errors[2]
    assert errors[2] < 3e-9
