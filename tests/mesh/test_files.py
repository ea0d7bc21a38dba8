import subprocess
import sys

import gmsh
import numpy as np
import pytest
import pyvista
from mesh import samples
from support import (
    LINEAR,
    ROCK,
    SMOOTH,
    assert_exact,
    assert_same,
    box,
    manufactured,
    refusal,
    solve,
    solve_on,
)

SHAPES = [
    ("triangle",),
    ("quadrilateral",),
    ("triangle", "quadrilateral"),
    ("tetrahedron",),
    ("hexahedron",),
    ("prism",),
    ("pyramid",),
    ("hexahedron", "pyramid"),
]
# Two layers; the lower one is in two groups, the upper in none; a line and a point are embedded.
LAYERS = """SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 0.4}; Box(2) = {0, 0, 0.4, 1, 1, 0.6}; BooleanFragments { Volume{1, 2}; Delete; } {}
Point(100) = {0.3, 0.3, 0.1}; Point(101) = {0.6, 0.5, 0.3}; Line(100) = {100, 101}; Curve{100} In Volume{1};
Physical Volume("lower", 7) = {1}; Physical Volume("also lower") = {1}; Physical Curve("hole") = {100};
floor[] = Surface In BoundingBox {-1, -1, -1, 2, 2, 0.01};
Physical Surface("floor") = {floor[]}; Physical Surface("base") = {floor[]};
Mesh.MeshSizeMax = 0.5;
"""


def linear_on(folder, name, d, **rest):
    return solve(manufactured({"file": name}, LINEAR[d], **rest), folder=folder)


@pytest.mark.parametrize("suffix", samples.WRITERS)
@pytest.mark.parametrize("shapes", SHAPES, ids="+".join)
def test_linear_fields_are_exact_on_each_cell_type_and_format(tmp_path, shapes, suffix):
    points, cells = samples.blocks(*shapes)
    samples.WRITERS[suffix](tmp_path / f"mesh.{suffix}", points, cells)
    d = 3 if points[:, 2].any() else 2
    results = linear_on(
        tmp_path,
        f"mesh.{suffix}",
        d,
        boundaries={"default": LINEAR[d], "west" if suffix == "exo" else "xmin": LINEAR[d]},
    )
    assert_exact(results)
    summary = results.summary
    assert summary["cells"] == sum(map(len, cells.values()))
    assert summary["volume"] == pytest.approx(1, rel=1e-12)
    assert summary["boundaries"]["west" if suffix == "exo" else "xmin"][
        "fluid_inflow"
    ] == pytest.approx(-0.8 * 3)


def test_polygons_with_hanging_and_reflex_corners(tmp_path):
    points = np.array(
        [[0, 0], [1, 0], [1, 0.5], [0.2, 0.5], [0.2, 1], [0, 1], [1, 1], [0.6, 0.5], [0.6, 1]]
    )
    cells = [7, 0, 1, 2, 7, 3, 4, 5, 4, 3, 7, 8, 4, 4, 7, 2, 6, 8]
    pyvista.UnstructuredGrid(cells, [7] * 3, np.pad(points, ((0, 0), (0, 1)))).save(
        tmp_path / "mesh.vtu"
    )
    results = linear_on(tmp_path, "mesh.vtu", 2)
    assert_exact(results)
    assert (results.summary["cells"], results.summary["volume"]) == (3, pytest.approx(1))


def test_polyhedra(tmp_path):
    points, cells = samples.blocks("hexahedron")
    streams = [
        [6, *(n for face in samples.FACES["hexahedron"] for n in (4, *row[list(face)]))]
        for row in cells["hexahedron"]
    ]
    pyvista.UnstructuredGrid(
        np.concatenate([[len(s), *s] for s in streams]), [42] * len(streams), points
    ).save(tmp_path / "mesh.vtu")
    assert_exact(linear_on(tmp_path, "mesh.vtu", 3))


def test_a_pinched_out_hexahedron_is_a_prism(tmp_path):
    points, cells = samples.blocks("prism")
    samples.write_vtu(
        tmp_path / "mesh.vtu", points, {"hexahedron": cells["prism"][:, [0, 1, 2, 2, 3, 4, 5, 5]]}
    )
    assert_exact(linear_on(tmp_path, "mesh.vtu", 3))


@pytest.mark.parametrize(
    ("version", "binary", "order"),
    [(2.2, 0, 1), (2.2, 1, 2), (4.1, 0, 2), (4.1, 1, 1), (None, 0, 1)],
)
def test_gmsh_versions_groups_and_units(tmp_path, version, binary, order):
    name = "layers.msh" if version else "layers.geo"
    (tmp_path / "layers.geo").write_text(
        LAYERS + ('Physical Volume("upper") = {2};\n' if version == 2.2 else "")
    )
    if version:
        with samples.gmsh_model() as model:
            gmsh.open(str(tmp_path / "layers.geo"))
            for option, value in {
                "MshFileVersion": version,
                "Binary": binary,
                "ElementOrder": order,
                "SaveAll": version > 4,
            }.items():
                gmsh.option.setNumber(f"Mesh.{option}", value)
            model.mesh.generate(3)
            gmsh.write(str(tmp_path / name))
    rock = ROCK | {"cf": 0}
    case = {
        "mesh": {"file": name, "unit": "km"},
        "materials": {"bottom": rock | {"region": 7, "Theta": 4}, "default": rock},
        "boundaries": {
            "floor": {"displacement": "fixed", "pressure": 0},
            "base": {"temperature": 50},
            "zmax": {"temperature": 0},
        },
        "time": "steady",
    }
    summary = solve(case, folder=tmp_path).summary
    assert summary["boundaries"]["base"]["heat_inflow"] == pytest.approx(
        1e6 * 50 / (400 / 4 + 600 / 1.3), rel=1e-5
    )
    assert any("second-order" in note for note in summary["notes"]) == (order == 2)
    assert 'no such group "flor"; did you mean "floor"' in refusal(
        case, {"boundaries.flor.load": 1}, folder=tmp_path
    )


def test_opengeosys_material_ids_and_boundary_files_in_map_coordinates(tmp_path):
    points, cells = samples.blocks("tetrahedron", n=2)
    points = np.round(points * 2) / 2
    grid = samples.grid(100 * points + [3.5e6, 5.4e6, 0], cells)
    grid.cell_data["MaterialIDs"] = np.where(grid.cell_centers().points[:, 2] > 50, 3, 0).astype(
        np.int32
    )
    grid.save(tmp_path / "mesh.vtu")
    for name, z in (("top", 100), ("bottom", 0)):  # quadrilaterals, where the mesh has triangles
        pyvista.ImageData(
            dimensions=(3, 3, 1), spacing=(50, 50, 1), origin=(3.5e6, 5.4e6, z)
        ).cast_to_unstructured_grid().save(tmp_path / f"{name}.vtu")
    case = {
        "mesh": {"file": "mesh.vtu", "boundaries": {"top": "top.vtu", "bottom": "bottom.vtu"}},
        "materials": {"0": ROCK | {"cf": 0}, "3": ROCK | {"cf": 0, "K": 5}},
        "boundaries": {
            "bottom": {"displacement": "fixed", "pressure": 7, "temperature": 0},
            "top": {"pressure": 0},
        },
        "time": "steady",
    }
    assert solve_on(2, tmp_path, case).summary["boundaries"]["top"][
        "fluid_inflow"
    ] == pytest.approx(-7e4 / (50 / 0.8 + 50 / 5), rel=1e-5)


def test_a_section_in_the_xz_plane(tmp_path):
    points, cells = samples.blocks("quadrilateral")
    samples.write_vtu(tmp_path / "mesh.vtu", points[:, [0, 2, 1]] + [0, 7, 0], cells)
    solution = {
        "displacement": ["0.3*x", 0, "x - 0.4*z"],
        "pressure": "3*x - z",
        "temperature": "2*z",
    }
    results = solve(manufactured({"file": "mesh.vtu"}, solution), folder=tmp_path)
    x, y, z = results.points().T
    assert np.all(y == 7)
    assert results.field("displacement") == pytest.approx(
        np.column_stack([0.3 * x, 0 * x, x - 0.4 * z]), abs=1e-7
    )
    assert results.field("darcy_velocity")[0] == pytest.approx([-2.4, 0, 0.8])
    sideways = {"sources.force": [0, 1, 0]}
    assert "out of the plane" in refusal(
        manufactured({"file": "mesh.vtu"}, solution), sideways, folder=tmp_path
    )


def test_bodies_that_were_not_joined_get_a_warning(tmp_path):
    (tmp_path / "a.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Disk(2) = {0.5, 0.5, 0, 0.2};\n'
    )
    assert "2 bodies" in linear_on(tmp_path, "a.geo", 2).summary["warnings"][0]


WRITE_WITH_DOLFINX = """
import sys, dolfinx, numpy as np
from mpi4py import MPI
n = int(sys.argv[1])
mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, n, n)
mesh.topology.create_connectivity(1, 2)
cells = np.arange(2 * n * n, dtype=np.int32)
left = dolfinx.mesh.locate_entities_boundary(mesh, 1, lambda x: x[0] < 1e-9)
with dolfinx.io.XDMFFile(mesh.comm, "mesh.xdmf", "w") as file:
    file.write_mesh(mesh)
    for dim, entities, values in ((2, cells, 1 + (dolfinx.mesh.compute_midpoints(mesh, 2, cells)[:, 0] > 0.5)), (1, left, np.full(len(left), 9))):
        tags = dolfinx.mesh.meshtags(mesh, dim, entities, values.astype(np.int32))
        tags.name = f"tags{dim}"
        file.write_meshtags(tags, mesh.geometry)
"""


@pytest.mark.parametrize("n", [4, 102], ids=["whole", "streamed"])
def test_xdmf_with_tags_on_three_ranks(tmp_path, n):
    subprocess.run([sys.executable, "-c", WRITE_WITH_DOLFINX, str(n)], cwd=tmp_path, check=True)
    case = {
        "mesh": {"file": "mesh.xdmf"},
        "materials": {"1": ROCK | {"cf": 0}, "2": ROCK | {"cf": 0, "K": 5}},
        "boundaries": {
            "inlet": {"region": 9, "displacement": "fixed", "pressure": 7, "temperature": 0},
            "xmax": {"pressure": 0},
        },
        "time": "steady",
    }
    assert solve_on(3, tmp_path, case).summary["boundaries"]["xmax"][
        "fluid_inflow"
    ] == pytest.approx(-7 / (0.5 / 0.8 + 0.5 / 5), rel=1e-5)


@pytest.mark.parametrize(
    ("mesh", "linear"),
    [
        ({"voronoi": {"size": [1, 1, 1], "cells": 24}}, "fieldsplit"),
        ({"voronoi": {"size": [1, 1], "cells": 40, "seed": 3}}, "ilu"),
        (box(4, 4, 4) | {"agglomerate": 10}, "direct"),
        ({"file": "mesh.vtu"}, "fieldsplit"),
    ],
    ids=["polyhedra", "polygons", "agglomerates", "hexahedra and pyramids"],
)
def test_polytopes_give_the_same_answer_on_three_ranks(tmp_path, mesh, linear):
    samples.write_vtu(tmp_path / "mesh.vtu", *samples.blocks("hexahedron", "pyramid"))
    case = manufactured(
        mesh,
        SMOOTH[2 if linear == "ilu" else 3],
        discretization={"degree": 2},
        solver={"linear": linear, "tolerance": 1e-10},
    )
    one, three = solve(case, folder=tmp_path), solve_on(3, tmp_path, case)
    assert_same(one, three, 1e-8)
    assert three.summary["errors"]["dg"] == pytest.approx(one.summary["errors"]["dg"], rel=1e-6)


def test_agglomerates_never_cross_a_material():
    materials = {
        "default": ROCK,
        "lens": ROCK | {"K": 3, "where": "(x - 0.5)^2 + 4*(y - 0.4)^2 < 0.1"},
    }
    results = solve(manufactured(box(30, 30) | {"agglomerate": 25}, LINEAR[2], materials=materials))
    assert results.summary["cells"] == pytest.approx(1800 / 25, rel=0.2)
    assert (
        len(set(zip(results.field("cell"), results.field("material"), strict=True)))
        == results.summary["cells"]
    )
    assert set(results.field("material")) == {0, 1}


def flat_cell(points, cells):
    points[cells["tetrahedron"][40, 0]] = points[cells["tetrahedron"][40, 1:]].mean(axis=0)
    return points, cells


def split_mesh(points, cells):
    rows = cells["tetrahedron"]
    rows[54:] += len(points)
    return np.concatenate([points, points]), cells


def overlap(points, cells):
    extra = [[*cells["tetrahedron"][80, :3], len(points)]]
    return np.concatenate([points, [[0.51, 0.52, 0.53]]]), {
        "tetrahedron": np.concatenate([cells["tetrahedron"], extra])
    }


@pytest.mark.parametrize(
    ("spoil", "says"),
    [
        (flat_cell, "zero volume"),
        (split_mesh, "duplicate nodes split the mesh at (0.3"),
        (overlap, "more than two cells"),
    ],
)
def test_defects_are_named_with_a_place(tmp_path, spoil, says):
    samples.write_vtu(tmp_path / "mesh.vtu", *spoil(*samples.blocks("tetrahedron")))
    message = refusal(manufactured({"file": "mesh.vtu"}, LINEAR[3]), folder=tmp_path)
    assert says in message
    assert " at (0." in message


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.xdmf", "a.exo", "a.geo", "a.txt"])
@pytest.mark.parametrize(
    "content", ["", "this is no mesh\n", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 5"]
)
def test_a_file_that_is_no_mesh_is_refused(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    assert f"mesh.file: {name}: " in refusal(
        manufactured({"file": name}, LINEAR[3]), folder=tmp_path
    )


@pytest.mark.parametrize(
    ("name", "script"),
    [
        ("a.geo", 'SystemCall "touch {mark}";'),
        ("a.geo", 'x = 1; /* " */ System "touch {mark}"; // "'),
        ("a.geo", 'Include "inner.geo";'),
        ("a.geo", 'Merge StrCat("inner", ".geo");'),
        ("a.msh", 'SystemCall "touch {mark}";'),
    ],
)
def test_a_geometry_cannot_run_commands(tmp_path, name, script):
    mark = tmp_path / "ran"
    (tmp_path / "inner.geo").write_text(f'SystemCall "touch {mark}";\n')
    (tmp_path / name).write_text(script.format(mark=mark) + "\n" + LAYERS)
    assert name in refusal(manufactured({"file": name}, LINEAR[3]), folder=tmp_path)
    assert not mark.exists()
