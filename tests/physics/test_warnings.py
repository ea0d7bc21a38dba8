"""Cases that run, but hardly mean what they say."""

import pytest
from support import SANDSTONE, box, solve

BLOCK = {
    "physics": ["heat", "mechanics"],
    "mesh": box(4, 4, size=[100, 100]),
    "materials": {"default": SANDSTONE | {"porosity": 0}},
    "initial": {"temperature": 300},
    "boundaries": {"xmin": {"displacement": "fixed", "temperature": 300}},
    "time": {"end": 2e7, "step": 1e7},
}


def test_a_plain_case_gets_none():
    assert solve(BLOCK).summary["warnings"] == []


@pytest.mark.parametrize(
    ("changes", "says"),
    [
        ({"initial.stress": -1e7}, "total_load: 0"),
        ({"materials.default.young_modulus": "1e9 + 50*t"}, "springs back"),
        ({"initial.temperature": "steady", "boundaries.xmax.heat_inflow": 30}, "acting for ever"),
        ({"time": "steady", "sources.heat": {"table": [[0, 1e-6], [5, 2e-6]]}}, "value at t = 0"),
        ({"sources.heat": -50}, "below absolute zero"),
        ({"boundaries.xmax.load": "2 GPa"}, "small strains"),
        (
            {"boundaries.xmin.temperature": 350, "time": {"end": 1e5, "step": 1e5}},
            "thinner than its cells",
        ),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_each_gets_its_warning(changes, says):
    assert says in "\n".join(solve(BLOCK, changes).summary["warnings"])
