"""The habits of the programs that write meshes."""

import dolfinx
import gmsh
import netCDF4
import numpy as np
import pytest
import pyvista
from mesh import samples
from mpi4py import MPI
from pyvista.examples import cells as vtk_cells
from support import LINEAR, ROCK, assert_exact, case_file, command, manufactured, refusal, solve

SQUARE = """SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Mesh.MeshSizeMax = 0.3;
Physical Surface("rock") = {1}; Physical Curve("west") = {-4};
"""


def inflow(folder, mesh, side, **rest):
    """Through a side of a 2D mesh: -2.4 if that is the whole of x = 0."""
    boundaries = {"default": LINEAR[2], side: LINEAR[2]}
    results = solve(manufactured(mesh, LINEAR[2], boundaries=boundaries, **rest), folder=folder)
    assert_exact(results)
    return results.summary["boundaries"][side]["fluid_inflow"]


def test_gmsh_partitions_and_groups_of_reversed_entities(tmp_path):
    (tmp_path / "a.geo").write_text(SQUARE)
    with samples.gmsh_model() as model:
        gmsh.open(str(tmp_path / "a.geo"))
        model.mesh.generate(2)
        model.mesh.partition(3)
        gmsh.write(str(tmp_path / "a.msh"))
        gmsh.option.setNumber("Mesh.PartitionSplitMeshFiles", 1)
        gmsh.write(str(tmp_path / "a.msh"))
    for name in ("a.geo", "a.msh"):
        assert inflow(tmp_path, {"file": name}, "west") == pytest.approx(-2.4)
    part = manufactured({"file": "a_2.msh"}, LINEAR[2])
    assert "only one of 3 partitions" in refusal(part, folder=tmp_path)


@pytest.mark.parametrize(
    ("name", "d", "volume"),
    [
        ("PentagonalPrism", 3, 40),
        ("HexagonalPrism", 3, 1.5),
        ("QuadraticPolygon", 2, 4),
        ("BezierHexahedron", 3, 1),
    ],
)
def test_rarer_vtk_cells(tmp_path, name, d, volume):
    getattr(vtk_cells, name)().save(tmp_path / "mesh.vtu")
    results = solve(manufactured({"file": "mesh.vtu"}, LINEAR[d]), folder=tmp_path)
    assert_exact(results)
    assert results.summary["volume"] == pytest.approx(volume)


@pytest.mark.parametrize("name", ["mesh.vtu", "mesh.vts"])
def test_blanked_cells_are_left_out(tmp_path, name):
    grid = pyvista.ImageData(dimensions=(3, 3, 3)).cast_to_structured_grid()
    grid = grid.cast_to_unstructured_grid() if name == "mesh.vtu" else grid
    grid.cell_data["MaterialIDs"] = np.arange(8) // 4
    grid.cell_data["vtkGhostType"] = np.array([0, 32, 0, 0, 0, 0, 0, 0], np.uint8)
    grid.save(tmp_path / name)
    case = manufactured({"file": name}, LINEAR[3], materials={"0": ROCK, "1": ROCK})
    assert solve(case, folder=tmp_path).summary["volume"] == pytest.approx(7)


def test_the_pieces_of_a_parallel_vtk_file_are_joined(tmp_path):
    grid = samples.grid(*samples.blocks("quadrilateral"))
    for name, cells in (("a", range(4)), ("b", range(4, 9))):
        grid.extract_cells(cells).save(tmp_path / f"{name}.vtu")
    (tmp_path / "mesh.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid GhostLevel="0"><PPoints>'
        '<PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        '<Piece Source="a.vtu"/><Piece Source="b.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    assert inflow(tmp_path, {"file": "mesh.pvtu"}, "xmin") == pytest.approx(-2.4)


@pytest.mark.parametrize("first_side", [1, 3], ids=["MOOSE", "Cubit"])
def test_exodus_triangles_with_three_coordinates(tmp_path, first_side):
    samples.write_exodus(tmp_path / "mesh.e", *samples.blocks("triangle"))
    with netCDF4.Dataset(tmp_path / "mesh.e", "a") as file:
        file.createVariable("coordz", "f8", file["coordx"].dimensions)[:] = 0
        file["side_ss1"][:] += first_side - 1
        file["ss_names"][:] = np.zeros(file["ss_names"].shape, "S1")
    assert inflow(tmp_path, {"file": "mesh.e"}, "4") == pytest.approx(-2.4)


def test_exodus_nodal_variables_in_one_array(tmp_path):
    points, cells = samples.blocks("quadrilateral")
    samples.write_exodus(tmp_path / "mesh.e", points, cells)
    with netCDF4.Dataset(tmp_path / "mesh.e", "a") as file:
        for name in ("time", "variable", "letter"):
            file.createDimension(name, 2)
        names = file.createVariable("name_nod_var", "S1", ("variable", "letter"))
        names[:] = np.array([["p", "0"], ["T", "0"]], "S1")
        shape = ("time", "variable", *file["coordx"].dimensions)
        file.createVariable("vals_nod_var", "f8", shape)[1] = points.T[:2]
    start = {"exact": None, "initial.temperature": {"field": "T0"}, "time": {"end": 1, "step": 1}}
    results = solve(manufactured({"file": "mesh.e"}, LINEAR[2]), start, folder=tmp_path)
    assert results.field("temperature", 0) == pytest.approx(results.points()[:, 1], abs=1e-9)


@pytest.mark.parametrize(
    "mesh", [{"file": "tags.xdmf"}, {"file": "bare.xdmf", "boundaries": {"tagged": "tags.xdmf"}}]
)
def test_dolfinx_tags_as_text_and_in_a_file_of_their_own(tmp_path, mesh):
    square = dolfinx.mesh.create_unit_square(
        MPI.COMM_SELF, 2, 2, dolfinx.mesh.CellType.quadrilateral
    )
    square.topology.create_connectivity(1, 2)
    facets = dolfinx.mesh.exterior_facet_indices(square.topology)
    west = dolfinx.mesh.compute_midpoints(square, 1, facets)[:, 0] < 1e-9
    tags = dolfinx.mesh.meshtags(square, 1, facets, np.where(west, 9, 2).astype(np.int32))
    for name in ("bare", "tags"):
        text = dolfinx.io.XDMFFile.Encoding.ASCII
        with dolfinx.io.XDMFFile(square.comm, tmp_path / f"{name}.xdmf", "w", text) as file:
            file.write_mesh(square)
            if name == "tags":
                file.write_meshtags(tags, square.geometry)
    assert inflow(tmp_path, mesh, "9") == pytest.approx(-2.4)


def test_xdmf_with_raw_binary_data(tmp_path):
    points, cells = samples.blocks("triangle")
    points.tofile(tmp_path / "0.bin")
    cells["triangle"].astype(np.int32).tofile(tmp_path / "1.bin")
    item = (
        '<DataItem DataType="{}" Dimensions="{} 3" Format="Binary" Precision="{}">{}.bin</DataItem>'
    )
    (tmp_path / "mesh.xdmf").write_text(
        f"<Xdmf><Domain><Grid><Geometry>{item.format('Float', len(points), 8, 0)}</Geometry>"
        f'<Topology TopologyType="Triangle">{item.format("Int", 18, 4, 1)}</Topology></Grid></Domain></Xdmf>'
    )
    assert inflow(tmp_path, {"file": "mesh.xdmf"}, "xmin") == pytest.approx(-2.4)


def test_a_geometry_that_asks_for_cubic_prisms(tmp_path):
    (tmp_path / "a.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Mesh.MeshSizeMax = 0.5;\n'
        "Extrude {0, 0, 1} {Surface{1}; Layers{1}; Recombine;} Mesh.ElementOrder = 3;\n"
    )
    done = command("check", case_file(tmp_path, manufactured({"file": "a.geo"}, LINEAR[3])))
    assert done.returncode == 0, done.stderr
