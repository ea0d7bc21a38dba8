"""What the command leaves out in order to start quickly."""

import os
import subprocess
import sys

import pytest
from mesh import samples
from support import ROCK, case_file, command

from thm3d import startup

SLOW = {"pyvista", "h5py", "pint", "sympy", "matplotlib", "gmsh", "CoolProp", "scipy.optimize"}
SLOW |= {"scipy.spatial._kdtree", "numpy.f2py.f2py2e", "numpy.testing._private"}


def test_a_plain_run_loads_no_library_that_it_does_not_use(tmp_path):
    samples.write_vtu(tmp_path / "a.vtu", *samples.blocks("hexahedron"))
    case = {
        "mesh": {"file": "a.vtu"},
        "materials": {"default": ROCK},
        "boundaries": {"default": {"displacement": "fixed", "pressure": 1}},
        "time": {"end": 1, "step": 1},
        "output": {"fields": [], "checkpoint": False},
    }
    for _ in range(2):  # the first may compile
        done = command(
            "run",
            case_file(tmp_path, case),
            "--overwrite",
            env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"},
            cwd=tmp_path,
        )
        assert done.returncode == 0, done.stderr
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "thm3d.simulation" in loaded
    assert not loaded & SLOW


def test_what_was_put_off_still_works():
    script = """
import gc
from thm3d import startup
with startup.loading():
    import scipy.sparse
import numpy
from numpy.testing import assert_allclose
assert_allclose(1, 1)
assert numpy.f2py.get_include() and gc.isenabled()
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("given", "transports"),
    [
        ({}, "self"),
        ({"UCX_TLS": "tcp"}, "tcp"),
        ({"PMI_SIZE": "2"}, None),
        ({"PMIX_RANK": "0"}, None),
        ({"OMPI_COMM_WORLD_SIZE": "2"}, None),
        ({"SLURM_PROCID": "0"}, None),
    ],
)
def test_only_a_process_without_a_launcher_gives_up_the_network(monkeypatch, given, transports):
    monkeypatch.setattr(os, "environ", dict(given))
    startup.set_defaults()
    assert os.environ.get("UCX_TLS") == transports
