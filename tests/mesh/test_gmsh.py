"""Gmsh's options and scripts."""

import gmsh
import numpy as np
import pytest
from mesh import samples

from thm3d.mesh.raw import MeshError
from thm3d.mesh.readers.files import read_mesh
from thm3d.mesh.selection import members
from thm3d.mesh.simplicial import simplicial

SQUARE = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Mesh.MeshSizeMax = 0.2;
Physical Surface("clay  ") = {1};
"""


def meshed(folder, script, *arguments):
    (folder / "a.geo").write_text(script + "\n")
    return simplicial(read_mesh(folder / "a.geo", *arguments), 1.0)


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    return meshed(tmp_path_factory.mktemp("square"), SQUARE)


def test_names_match_without_their_blanks(square):
    for name in ("clay", "clay "):
        assert len(members(square.cell_groups, name)) == len(square.simplices)


@pytest.mark.parametrize(("unit", "size"), [(1, 1000), (1000, 1)])
def test_the_scaling_factor_applies_once(tmp_path, unit, size):
    assert meshed(tmp_path, SQUARE + "Mesh.ScalingFactor = 1000;", 1, unit).points.max() == size


def test_a_script_keeps_its_own_refinement(tmp_path, square):
    script = SQUARE + "Mesh 2; RefineMesh;"
    assert len(meshed(tmp_path, script).simplices) == 4 * len(square.simplices)
    coarse = meshed(tmp_path, SQUARE, 2)
    assert len(meshed(tmp_path, script, 2).simplices) == 4 * len(coarse.simplices)
    with pytest.raises(MeshError, match=r"mesh.scale cannot act"):
        meshed(tmp_path, "Mesh.MeshSizeFactor = 1;" + script, 2)


def test_the_callers_gmsh_is_left_alone(tmp_path, square):
    with samples.gmsh_model():
        gmsh.option.setNumber("Mesh.MeshSizeFactor", 3)
        assert len(meshed(tmp_path, SQUARE, 0.5).simplices) > 3 * len(square.simplices)
        assert gmsh.option.getNumber("Mesh.MeshSizeFactor") == 3


def test_the_first_part_of_a_split_mesh_in_format_2(tmp_path):
    (tmp_path / "a.geo").write_text(SQUARE)
    with samples.gmsh_model() as model:
        gmsh.open(str(tmp_path / "a.geo"))
        model.mesh.generate(2)
        model.mesh.partition(3)
        gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
        gmsh.write(str(tmp_path / "whole_1.msh"))
        gmsh.option.setNumber("Mesh.PartitionSplitMeshFiles", 1)
        gmsh.write(str(tmp_path / "a.msh"))
    assert np.ptp(read_mesh(tmp_path / "whole_1.msh").points, axis=0) == pytest.approx([1, 1, 0])
    with pytest.raises(MeshError, match="only one of"):
        read_mesh(tmp_path / "a_1.msh")


def test_the_last_step_of_a_view_counts(tmp_path):
    samples.write_msh(tmp_path / "a.msh", *samples.blocks("triangle"))
    with samples.gmsh_model() as model:
        gmsh.open(str(tmp_path / "a.msh"))
        view, tags = gmsh.view.add("p"), model.mesh.getNodes()[0]
        for step in range(3):
            values = np.full(len(tags), 10.0 + step)
            gmsh.view.addHomogeneousModelData(view, step, "", "NodeData", tags, values, step)
        gmsh.view.write(view, str(tmp_path / "b.msh"))
    assert np.nanmin(read_mesh(tmp_path / "b.msh").point_fields["p"]) == 12


@pytest.mark.parametrize(
    ("name", "holder", "script"),
    [
        ("a.msh", "a.msh.opt", 'SystemCall "touch MARK";'),
        ("a.geo", "a.geo.opt", 'NonBlockingSystemCall "touch MARK";'),
        ("a.geo", "a.geo", 's = "a\\"; SystemCall "touch MARK"; // "'),
        ("a.geo", "a.geo", 'StringToName["SystemCall"] "touch MARK";'),
        (
            "a.geo",
            "a.geo",
            'Field[1] = ExternalProcess; Field[1].CommandLine = "touch MARK";Background Field = 1;',
        ),
    ],
    ids=["msh.opt", "geo.opt", "backslash", "StringToName", "field"],
)
def test_a_mesh_cannot_start_a_program(tmp_path, name, holder, script):
    samples.write_msh(tmp_path / "a.msh", *samples.blocks("triangle"))
    (tmp_path / "a.geo").write_text(SQUARE)
    with (tmp_path / holder).open("a") as file:
        file.write(script.replace("MARK", str(tmp_path / "ran")) + "\n")
    with pytest.raises(MeshError, match="tries to start a program"):
        read_mesh(tmp_path / name)
    assert not (tmp_path / "ran").exists()


def test_a_script_may_use_threads_but_not_exit(tmp_path, square):
    assert len(meshed(tmp_path, SQUARE + "General.NumThreads = 2;").points) == len(square.points)
    with pytest.raises(MeshError, match="remove any Exit"):
        meshed(tmp_path, SQUARE + "Exit;")
