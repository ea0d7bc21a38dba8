import pytest
from stages.sites import HOLE, SOLID, block, gallery
from support import refusal, solve

DUG = {"hole": SOLID | {"where": HOLE, "until": 1}}
FILL = SOLID | {"where": HOLE}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time": "steady"}, "need steps in time"),
        ({"materials.hole.until": "1 + t"}, "not in time"),
        ({"materials.hole.until": "x - 1"}, "materials.hole.until"),
        ({"materials.hole.from": 2}, "later than from"),
        ({"materials.hole.from": "2 * x"}, "dug out before it is put in"),
        ({"materials.default.release": 2}, "give until too"),
        ({"materials.default.initial": {"pressure": 0}}, "give from too"),
        ({"materials.default.until": 2}, "no cell is there"),
        ({"materials.default.where": "x > 2"}, "has no material"),
        ({"materials.fill": FILL | {"from": 0.5}}, "at most one material"),
        ({"materials.fill": FILL | {"from": 2}, "gravity": [0, -9.81]}, "weight of a filling"),
        ({"boundaries.wall": {"where": "abs(x - 2.4) < 0.01", "total_load": 0}}, "at any time"),
        ({"boundaries.pin": {"point": [0.3, 0.2], "displacement": "fixed"}}, "rock that stays"),
        ({"faults.f": {"where": "abs(x - 1.2) < 0.01", "friction": 0.6}}, "rock that stays"),
        ({"output.probes.far": [9, 9]}, "outside the mesh"),
    ],
)
def test_mistakes_are_named(changes, words):
    assert words in refusal(block(DUG), changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"sources.heater.from": "3 day"}, "cells that are not there"),
        ({"wells.w": {"path": [[0.5, 0.4]], "radius": 0.01, "pressure": 2e6}}, "rock that stays"),
    ],
)
def test_nothing_acts_in_a_hole(changes, words):
    assert words in refusal(gallery(), changes)


def test_a_block_that_is_cut_loose_does_not_hang_in_the_air():
    heavy = SOLID | {"porosity": 0, "grain_density": 2500}
    seam = heavy | {"where": "(y > 0.9) * (y < 1.35)", "until": 1, "release": 2}
    case = block(
        {"default": heavy, "seam": seam}, gravity=[0, -9.81], initial={"stress": "lithostatic"}
    )
    del case["boundaries"]["ymax"]
    assert "the loads drive it" in refusal(case)


def test_digging_under_gravity_without_a_stress_is_doubted():
    summary = solve(block(DUG, end=2, gravity=[0, -9.81], initial={})).summary
    assert any("releases none of the ground's weight" in own for own in summary["warnings"])


def test_an_entry_that_acts_only_on_a_covered_wall_is_doubted():
    wall = {"where": "(abs(x - 1.2) < 0.01) * (y < 0.9)", "total_load": 1e6, "from": 2}
    case = block(DUG | {"fill": FILL | {"from": 2}})
    warnings = solve(case, {"boundaries.wall": wall}).summary["warnings"]
    assert any("boundaries.wall: this does nothing" in own for own in warnings)
