"""MED, UNV and Abaqus files, regions from any array, and the parts of a mesh that nothing uses."""

import contextlib

import gmsh
import numpy as np
import pytest
import pyvista
from hypothesis import given, settings
from hypothesis import strategies as st
from mesh import samples
from mesh.samples import area_of, built

import thm3d
from thm3d.mesh.raw import MeshError
from thm3d.mesh.readers.files import read_mesh
from thm3d.mesh.selection import members
from thm3d.mesh.simplicial import simplicial
from thm3d.notes import Notes

ASSEMBLY = """*Heading
** Two instances of a brick. The second is moved, and then turned about the vertical.
*Part, name=Brick
*Node
 1, 0., 0., 0.\n 2, 2., 0., 0.\n 3, 2., 3., 0.\n 4, 0., 3., 0.
 5, 0., 0., 1.\n 6, 2., 0., 1.\n 7, 2., 3., 1.\n 18, 0., 3., 1.
*Element, type=C3D8RP
7, 1, 2, 3, 4,
5, 6, 7, 18
*Elset, elset=_All, internal, generate
 7, 7, 1
*Solid Section, elset=_All, material=Granite
,
*End Part
*Assembly, name=Assembly
*Instance, name=Lower, part=Brick
*End Instance
*Instance, name=Upper, part=Brick
 0., 0., 1.
 1., 1., 0., 1., 1., 5., 90.
*End Instance
*Nset, nset=Base, instance=Lower
 1, 2, 3, 4
*Elset, elset=_Lid, internal,
 instance=Upper
 7,
*Surface, type=ELEMENT, name=Lid
_Lid, S2
*Surface, name=Front
Lower._All, S3
*Surface, name=East
Lower.7, S4
*End Assembly
"""


def volume_of(mesh, name):
    return mesh.simplex_volumes[members(mesh.cell_groups, name)].sum()


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    with samples.gmsh_model():
        model = gmsh.model
        model.occ.fragment(
            [(3, model.occ.addBox(0, 0, 0, 2, 3, 1))], [(3, model.occ.addBox(0, 0, 1, 2, 3, 2))]
        )
        model.occ.synchronize()
        for name, d, low, high in (
            ("sand", 3, 0, 1),
            ("clay", 3, 1, 3),
            ("lid", 2, 3, 3),
            ("seam", 2, 1, 1),
        ):
            found = model.getEntitiesInBoundingBox(-1, -1, low - 0.1, 4, 4, high + 0.1, d)
            model.addPhysicalGroup(d, [tag for _, tag in found], name=name)
        model.addPhysicalGroup(1, [1], name="shaft")
        gmsh.option.setNumber("Mesh.MeshSizeMin", 2)
        gmsh.option.setNumber("Mesh.ElementOrder", 2)
        model.mesh.generate(3)
        for suffix in ("med", "unv", "inp"):
            gmsh.write(str(folder / f"a.{suffix}"))
    return folder


@pytest.mark.parametrize("suffix", ["med", "unv", "inp"])
def test_groups_are_kept_and_unused_ones_named(exported, suffix):
    notes = Notes()
    mesh = built(exported, f"a.{suffix}", notes)
    assert [volume_of(mesh, "sand"), volume_of(mesh, "clay")] == pytest.approx([6, 12])
    assert [area_of(mesh, "lid"), area_of(mesh, "seam"), area_of(mesh)] == pytest.approx([6, 6, 42])
    assert "seam" in notes.remarks[-1]
    assert "shaft" in notes.remarks[-1]


@pytest.mark.parametrize("suffix", ["med", "unv"])
def test_a_file_that_is_cut_short_is_refused(exported, tmp_path, suffix):
    whole = (exported / f"a.{suffix}").read_bytes()
    (tmp_path / f"a.{suffix}").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(thm3d.InputError, match=rf"mesh\.file: a\.{suffix}: "):
        built(tmp_path, f"a.{suffix}")


def test_a_unv_file_in_millimetres_needs_its_unit(exported, tmp_path):
    units = (
        "    -1\n   164\n         5mm (milli-newton)            2\n1D+3 1D+3 1D+0\n273.15\n    -1\n"
    )
    (tmp_path / "a.unv").write_text(units + (exported / "a.unv").read_text())
    assert "give mesh.unit" in read_mesh(tmp_path / "a.unv").doubts[0]


def test_an_abaqus_assembly(tmp_path):
    start, end = ASSEMBLY.index(" 1, 0."), ASSEMBLY.index("*Element")
    (tmp_path / "nodes.inc").write_text(ASSEMBLY[start:end])
    (tmp_path / "a.inp").write_text(
        f"{ASSEMBLY[:start]}*Include, input=nodes.inc\n{ASSEMBLY[end:]}"
    )
    mesh = built(tmp_path, "a.inp")
    assert [*mesh.low, *mesh.high] == pytest.approx([-1, 0, 0, 2, 3, 2])
    assert [volume_of(mesh, "granite"), volume_of(mesh, "Upper")] == pytest.approx([12, 6])
    areas = {"Base": 6, "Lid": 6, "Front": 2, "East": 3, "joined": 4}
    assert {name: area_of(mesh, name) for name in areas} == pytest.approx(areas)


WORDS = ASSEMBLY.replace("\n", " \n ").split(" ")
PIECES = st.sampled_from([*sorted(set(WORDS)), "*", "-1,", "nan,", "9" * 30, "*Include,", "*Ngen"])


@given(
    st.lists(st.tuples(st.integers(0, len(WORDS) - 1), PIECES | st.text(max_size=3)), max_size=3)
)
@settings(max_examples=80)
def test_any_damage_to_an_abaqus_file_gives_a_mesh_or_a_refusal(tmp_path_factory, changes):
    path = tmp_path_factory.getbasetemp() / "a.inp"
    path.write_text(" ".join((dict(enumerate(WORDS)) | dict(changes)).values()), encoding="utf-8")
    with contextlib.suppress(MeshError):
        assert np.isfinite(simplicial(read_mesh(path), 1).points).all()


def test_regions_from_any_array_and_lines_in_no_group(tmp_path):
    grid = pyvista.ImageData(dimensions=(4, 2, 2)).cast_to_unstructured_grid()
    cells = {12: grid.cells_dict[11][:, [0, 1, 3, 2, 4, 5, 7, 6]], 3: np.array([[0, 1]])}
    grid = pyvista.UnstructuredGrid(cells, np.array(grid.points))
    grid.cell_data["Facies"], grid.cell_data["phi"] = [7, 7, 9, 0], [0.1, 0.2, 0.3, 0]
    grid.save(tmp_path / "a.vtu")
    notes = Notes()
    mesh = built(tmp_path, "a.vtu", notes, regions="facies")
    assert [volume_of(mesh, "7"), volume_of(mesh, "9")] == pytest.approx([2, 1])
    assert "1 lines are in no group" in notes.remarks[0]
    for name, says in (("phi", "one whole number"), ("facis", "Facies")):
        with pytest.raises(thm3d.InputError, match=says):
            built(tmp_path, "a.vtu", regions=name)
