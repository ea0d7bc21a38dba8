"""Files in pieces, in steps, or cut short."""

import h5py
import netCDF4
import numpy as np
import pytest
from mesh import samples
from mpi4py import MPI

from thm3d.mesh.raw import MeshError
from thm3d.mesh.readers import exodus_file
from thm3d.mesh.readers.files import read_mesh
from thm3d.mesh.readers.xdmf_parallel import stream_xdmf
from thm3d.mesh.simplicial import simplicial

CORNERS = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
TRIANGLES = np.array([[0, 1, 2], [0, 2, 3]])


def item(values, more=""):
    shape, text = (" ".join(map(str, each)) for each in (np.shape(values), np.ravel(values)))
    return f'<DataItem Dimensions="{shape}" {more}>{text}</DataItem>'


def attribute(name, values, more='Center="Cell"'):
    return f'<Attribute Name="{name}" {more}>{item(np.array(values, float))}</Attribute>'


def square(rest="", points=None, cells=None, topology=""):
    return (
        f'<Grid><Geometry GeometryType="XY">{points or item(CORNERS)}</Geometry><Topology '
        f'TopologyType="Triangle" {topology}>{cells or item(TRIANGLES)}</Topology>{rest}</Grid>'
    )


def collection(kind, *grids):
    return f'<Grid GridType="Collection" CollectionType="{kind}">{"".join(grids)}</Grid>'


def xdmf(folder, text):
    (folder / "a.xdmf").write_text(f"<Xdmf><Domain>{text}</Domain></Xdmf>")
    return simplicial(read_mesh(folder / "a.xdmf"), 1.0)


def test_tensor6_is_xx_xy_xz_yy_yz_zz(tmp_path):
    values = [[11, 12, 13, 22, 23, 33]] * 2
    mesh = xdmf(tmp_path, square(attribute("s", values, 'Center="Cell" AttributeType="Tensor6"')))
    streamed = stream_xdmf(tmp_path / "a.xdmf", 1.0, {"s"}, MPI.COMM_SELF)
    for found in (mesh.cell_fields["s"][0], streamed.fields["s"][0, 0]):
        assert list(found) == [11, 22, 33, 12, 23, 13]


def blocks(k):
    return collection(
        "Spatial",
        *(
            square(
                attribute("k", [k + x] * 2) + attribute("x", CORNERS[:, 0] + x, ""),
                item(CORNERS + np.array([x, 0])),
            )
            for x in (0, 1)
        ),
    )


@pytest.mark.parametrize("text", [blocks(5), collection("Temporal", blocks(1), blocks(5))])
def test_each_block_of_a_collection_has_its_own_geometry(tmp_path, text):
    mesh = xdmf(tmp_path, text)
    assert (len(mesh.points), len(mesh.neighbours()[0])) == (6, 3)
    assert list(mesh.cell_fields["k"][:, 0]) == list(5 + mesh.cell_centres()[:, 0] // 1)
    assert list(mesh.point_fields["x"][:, 0]) == list(mesh.points[:, 0])


def test_the_last_time_of_a_series_counts(tmp_path):
    steps = [square(f'<Time Value="{t}"/>' + attribute("p", [t, t])) for t in (1, 30, 4)]
    steps[0] = steps[0].replace("</Grid>", attribute("k", [7, 7]) + "</Grid>")
    fields = xdmf(tmp_path, collection("Temporal", *steps)).cell_fields
    assert (fields["p"][0, 0], fields["k"][0, 0]) == (30, 7)


SLAB = (
    f'<DataItem ItemType="HyperSlab" Dimensions="4 2">{item([[1, 0], [2, 1], [4, 2]])}'
    '<DataItem Format="HDF" Dimensions="8 3">a.h5:/x</DataItem></DataItem>'
)
NAMED = "/Xdmf/Domain/DataItem[@Name='x']"


@pytest.mark.parametrize(
    "keys",
    [
        {"points": f'<DataItem Reference="XML">{NAMED}</DataItem>'},
        {"points": f'<DataItem Reference="{NAMED}"/>'},
        {"points": SLAB},
        {"cells": item(TRIANGLES + 1), "topology": 'BaseOffset="1"'},
    ],
    ids=["Reference as text", "Reference", "HyperSlab", "BaseOffset"],
)
def test_indirect_xdmf_data(tmp_path, keys):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["x"] = np.full((8, 3), 9.0)
        file["x"][1::2, :2] = CORNERS
    mesh = xdmf(tmp_path, item(CORNERS, 'Name="x"') + square(**keys))
    assert sorted(mesh.cell_centres().tolist()) == pytest.approx(np.array([[1, 2], [2, 1]]) / 3)


def test_what_xdmf_computes_is_named_as_unsupported(tmp_path):
    doubled = f'<DataItem ItemType="Function" Function="2*$0">{item(CORNERS)}</DataItem>'
    with pytest.raises(MeshError, match="ItemType Function are not supported"):
        xdmf(tmp_path, square(points=doubled))


def test_exodus_polyhedra_are_refused(tmp_path):
    samples.write_exodus(tmp_path / "a.e", *samples.blocks("hexahedron", "pyramid"))
    with netCDF4.Dataset(tmp_path / "a.e", "a") as file:
        file.renameVariable("connect1", "facconn1")
    with pytest.raises(MeshError, match="block hexahedron holds NFACED"):
        read_mesh(tmp_path / "a.e")


@pytest.mark.parametrize("small", [0, 1 << 22])
def test_an_exodus_file_that_is_cut_short(tmp_path, monkeypatch, small):
    monkeypatch.setattr(exodus_file, "_SMALL", small)
    samples.write_exodus(tmp_path / "a.e", *samples.blocks("hexahedron", n=6))
    read_mesh(tmp_path / "a.e")
    data = (tmp_path / "a.e").read_bytes()
    for lost in (1, 40, 4000):
        (tmp_path / "b.e").write_bytes(data[:-lost])
        with pytest.raises(MeshError, match="cut short"):
            read_mesh(tmp_path / "b.e")


@pytest.mark.parametrize("binary", [False, True])
def test_a_legacy_vtk_file_that_is_cut_short(tmp_path, binary):
    grid = samples.grid(*samples.blocks("triangle"))
    grid.cell_data["k"] = np.full(grid.n_cells, 1.5e-15)
    grid.save(tmp_path / "a.vtk", binary=binary)
    assert np.all(read_mesh(tmp_path / "a.vtk").cell_fields["k"] == 1.5e-15)
    data = (tmp_path / "a.vtk").read_bytes().rstrip()
    for lost in (1, 20, 100, len(data) - data.index(b"CELL_TYPES")):
        (tmp_path / "b.vtk").write_bytes(data[:-lost])
        with pytest.raises(MeshError, match="cut short"):
            read_mesh(tmp_path / "b.vtk")


def test_ghost_cells_are_dropped(tmp_path):
    grid = samples.grid(*samples.blocks("quadrilateral"))
    for name, own in (("a", np.arange(9) < 3), ("b", np.arange(9) >= 3)):
        grid.cell_data["vtkGhostType"] = np.uint8(~own)
        grid.cell_data["k"] = np.where(own, 5.0, 0)
        nodes = grid.cell_connectivity.reshape(9, 4)[own]
        grid.point_data["p"] = np.where(np.isin(np.arange(grid.n_points), nodes), 7.0, 0)
        grid.save(tmp_path / f"{name}.vtu")
    (tmp_path / "a.pvtu").write_text(
        '<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid GhostLevel="1"><PPoints>'
        '<PDataArray type="Float64" NumberOfComponents="3"/></PPoints>'
        '<PPointData><PDataArray type="Float64" Name="p"/></PPointData><PCellData>'
        '<PDataArray type="UInt8" Name="vtkGhostType"/><PDataArray type="Float64" Name="k"/>'
        '</PCellData><Piece Source="a.vtu"/><Piece Source="b.vtu"/></PUnstructuredGrid></VTKFile>'
    )
    mesh = simplicial(read_mesh(tmp_path / "a.pvtu"), 1.0)
    assert (mesh.cell_of.max(), mesh.cell_fields["k"].min()) == (8, 5)
    assert mesh.point_fields["p"] == pytest.approx(7)
    (tmp_path / "b.vtu").unlink()
    with pytest.raises(MeshError, match="cut short"):
        read_mesh(tmp_path / "a.pvtu")
