"""Faults in case files, in results and in checkpoints."""

import numpy as np
import pytest
from support import BRINE, ROCK, SANDSTONE, box, case_file, command, refusal, solve, solve_on
from verification.faulted import maps_of

import thm3d

ACROSS = {"where": "abs(x - 0.5) < 1e-9", "aperture": 0.01, "K": 3}
PLAIN = {
    "mesh": box(4, 4),
    "materials": {"default": ROCK},
    "boundaries": {"xmin": {"displacement": "fixed"}},
}
SHEARED = {
    "mesh": box(6, 4, size=[300, 200]),
    "fluid": BRINE,
    "materials": {"default": SANDSTONE | {"permeability": 1e-16}},
    "faults": {
        "fault & <co>": {"where": "abs(y - 100) < 1e-9 and x < 250", "aperture": "0.1 mm", "friction": 0.6, "residual_friction": 0.58, "weakening_distance": 0.1, "dilation_angle": "1 deg"},
        "dry": {"where": "abs(x - 250) < 1e-9 and y > 100", "friction": 0.9},
    },
    "initial": {"pressure": 1e7, "temperature": 370, "stress": [[-2e7, 5e6, 0], [5e6, -2e7, 0], [0, 0, -2e7]]},
    "boundaries": {"all": {"region": ["xmin", "xmax", "ymin", "ymax"], "displacement": "fixed", "pressure": "initial"}},
    "wells": {"well": {"path": [[110, 100]], "radius": 0.1, "pressure": 1.4e7, "until": "20 day"}},
    "time": {"end": "40 day", "step": "10 day", "method": "bdf2"},
    "output": {"units": {"displacement": "mm"}},
}  # fmt: skip


@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ({"f": ACROSS | {"where": "abs(x - 0.6) < 1e-9"}}, ["faults.f", "no interior facet"]),
        ({"f": ACROSS | {"where": "x < 1e-9"}}, ["faults.f", "no interior facet"]),
        ({"f": {"region": "xmin", "friction": 0.6}}, ["faults.f", "lies on the boundary"]),
        ({"f": ACROSS, "g": ACROSS}, ["faults.g", "(0.5, ", '"f"']),
        ({"f": ACROSS | {"aperture": -0.01}}, ["faults.f.aperture", "above 0"]),
        ({"f": ACROSS | {"aperture": "0.5 - y"}}, ["faults.f.aperture", "(0.5, 0."]),
        ({"f": ACROSS | {"cohesion": 3}}, ["faults.f.friction", "cohesion needs it"]),
        ({"f": ACROSS | {"aperture": "0.01 + t"}}, ["faults.f.aperture", "cannot change in time"]),
    ],
)
def test_bad_faults_are_refused_with_their_place(faults, words):
    message = refusal(PLAIN | {"faults": faults})
    assert all(word in message for word in words), message


def test_a_refusal_that_one_rank_finds_stops_all(tmp_path):
    case = PLAIN | {
        "faults": {"f": ACROSS, "g": ACROSS | {"where": "abs(x - 0.5) < 1e-9 and y > 0.8"}}
    }
    done = command("check", case_file(tmp_path, case), ranks=3)
    assert done.returncode == 2 and done.stderr.count("also belongs to") == 1


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return solve(SHEARED, output=tmp_path_factory.mktemp("faults") / "whole")


def test_the_table_tells_what_the_maps_show(whole):
    table, maps, name = whole.table("faults"), maps_of(whole), "fault & <co>"
    own = maps["fault"] == whole.summary["fault_names"].index(name)
    slip = maps["slip"][own]
    assert len(table["time"]) == len(whole.faults.times) == 5 and slip.max() > 0.1
    assert table[f"{name}.slip_max"][-1] == pytest.approx(slip.max(), rel=1e-6)
    assert table[f"{name}.slip_max_x"][-1] == maps["middle"][own][slip.argmax(), 0]
    moment = 6e9 * 50 * slip.sum() * 1e-3
    assert table[f"{name}.magnitude"][-1] == pytest.approx((np.log10(moment) - 9.1) / 1.5, abs=0.01)
    assert table[f"{name}.slipping_area"][1] > 0 == table[f"{name}.slipping_area"][-1]


def test_slip_is_remembered_across_a_restart_on_other_ranks(whole, tmp_path):
    changes = {"output.checkpoint": 1}
    solve(SHEARED, changes, output=tmp_path / "out", callback=lambda now: now["step"] == 3)
    again = solve_on(3, tmp_path, SHEARED, changes, "--restart", name="out")
    one, other = maps_of(whole), maps_of(again)
    for name in ("slip", "aperture", "pressure", "temperature"):
        values = [own[name][np.argsort(own["facet"])] for own in (one, other)]
        assert values[1] == pytest.approx(values[0], rel=1e-4, abs=1e-9), name
    assert len(again.faults.times) == 5


def test_a_restart_with_other_facets_is_refused(tmp_path):
    solve(SHEARED, {"output.checkpoint": 1}, output=tmp_path / "out", callback=lambda _: True)
    with pytest.raises(thm3d.InputError, match="fault"):
        solve(
            SHEARED,
            {"faults.dry.where": "abs(x - 250) < 1e-9 and y < 100"},
            output=tmp_path / "out",
            restart=True,
        )


def test_a_welded_surface_has_maps_of_the_stress():
    case = PLAIN | {"physics": ["mechanics"], "faults": {"f": {"where": "abs(x - y) < 1e-9"}}}
    case["boundaries"] = {
        "ymax": {"load": 3},
        "ymin": {"displacement": "roller"},
        "xmin": {"displacement": "roller"},
    }
    maps = maps_of(solve(case, {"initial.stress": -10}))
    assert maps["normal_stress"] == pytest.approx(-11.5)
    assert maps["slip_tendency"] == pytest.approx(1.5 / 11.5)
    assert maps["coulomb_stress_change"] == pytest.approx(1.5 - 0.6 * 1.5)
    assert not maps["slip"].any()
