import pytest
from support import SANDSTONE, box, solve


def test_a_step_too_short_for_any_flow_in_a_fracture_converges():
    """All that then flows comes from rounding in the water's density."""
    case = {
        "mesh": box(8, 8, size=[400, 400]),
        "fluid": "water",
        "materials": {"default": SANDSTONE | {"permeability": 1e-19}},
        "initial": {
            "pressure": {"hydrostatic": {"elevation": 2500}},
            "temperature": "360 - 0.03*y",
            "stress": -5e7,
        },
        "gravity": [0, -9.81],
        "boundaries": {
            "default": {"displacement": "roller"},
            "xmax": {"pressure": "initial", "displacement": "roller"},
        },
        "faults": {
            "f": {"where": "abs(x - 200) < 0.01 and abs(y - 200) < 101", "aperture": "0.3 mm"}
        },
        "sources": {"heater": {"point": [124, 206], "heat": 180}},
        "time": {"end": 0.01, "step": 0.01},
    }
    summary = solve(case).summary
    assert summary["cut_steps"] == 0
    assert summary["peaks"]["temperature_change"]["max"]["value"] == pytest.approx(0, abs=1e-3)
