"""The part of the schema that describes the mesh."""

from typing import Annotated

from pydantic import Field

from thm3d.case import kinds as k
from thm3d.case.fields import File, Point, Record, number, numbers, unit_name, whole, word
from thm3d.case.geology import Geology

Coordinates = list[Annotated[float, number(k.LENGTH)]]
Count = Annotated[int, whole(1, 2_000_000_000)]


class Box(Record):
    """A rectangle or a block, with the boundary groups `xmin` to `zmax`. Give `size` and `cells`, or the coordinates along every axis."""

    size: Annotated[tuple[float, ...], numbers(k.LENGTH.positive())] | None = None
    """Edge lengths: two for 2D, three for 3D."""
    cells: list[Count] | None = None
    """Divisions along each axis."""
    origin: Point | None = None
    """The lowest corner; zero unless given."""
    growth: Annotated[tuple[float, ...], numbers(k.NUMBER.positive())] | None = None
    """Along each axis, a cell's length over that of the cell before it."""
    x: Coordinates | None = Field(None, min_length=2)
    """The planes between the cells, ends included. They replace what the keys above say of this axis."""
    y: Coordinates | None = Field(None, min_length=2)
    """Likewise."""
    z: Coordinates | None = Field(None, min_length=2)
    """Likewise."""
    shape: Annotated[str, word("triangles", "quadrilaterals", "tetrahedra", "hexahedra")] | None = (
        None
    )
    """By default, a square makes 2 triangles and a cube 6 tetrahedra."""

    @property
    def dimension(self) -> int:
        return len(self.size) if self.size else 3 if self.z else 2

    @property
    def listed(self) -> list[list[float] | None]:
        return [self.x, self.y, self.z][: self.dimension]

    @property
    def divisions(self) -> list[int]:
        counts = self.cells or [0] * self.dimension
        return [len(own) - 1 if own else n for own, n in zip(self.listed, counts, strict=True)]

    @property
    def simplicial(self) -> bool:
        return self.shape not in ("quadrilaterals", "hexahedra")


class Voronoi(Record):
    """A rectangle or a block of Lloyd-relaxed Voronoi cells, with the groups `xmin` to `zmax`."""

    size: Annotated[tuple[float, ...], numbers(k.LENGTH.positive())]
    """Edge lengths: two for 2D, three for 3D."""
    cells: Count
    """Number of polygons or polyhedra."""
    origin: Point | None = None
    """The lowest corner; zero unless given."""
    seed: Annotated[int, whole(0, 2**32)] = 0
    """The same seed gives the same mesh."""

    @property
    def dimension(self) -> int:
        return len(self.size)


class Mesh(Record):
    """Give one of `box`, `voronoi`, `geology` and `file`."""

    box: Box | None = None
    voronoi: Voronoi | None = None
    geology: Geology | None = None
    file: File | None = None
    """A `.msh`, `.geo`, `.vtu`, `.vtk`, `.xdmf`, Exodus (`.e`, `.exo`, `.g`), `.med`, `.unv`, Abaqus (`.inp`) or corner-point (`.grdecl`) file."""
    unit: Annotated[str, unit_name(k.LENGTH)] = "m"
    """The unit of the file's coordinates."""
    scale: Annotated[float, number(k.NUMBER.positive())] = 1.0
    """Multiplies the cell sizes of a `.geo` file or a `geology`: 2 is coarser, 0.5 finer."""
    thickness: Annotated[float, number(k.LENGTH.positive())] = 1.0
    """Of a 2D model; total rates, forces and the volume refer to it."""
    axisymmetric: bool = False
    """A 2D mesh is the section of a body of revolution: x is the radius, y the axis. Totals are those of the whole ring."""
    agglomerate: Count | None = None
    """Join about this many cells into each polytope, never across materials."""
    boundaries: dict[str, File] = {}
    """Boundary groups that are kept as surface meshes in files of their own."""
    regions: str | None = None
    """A cell array of whole numbers, such as `FIPNUM`. Each value is a group of cells, in place of the file's own."""
    join: bool = True
    """Join the cells of a file that touch but do not meet face to face, as along a fault or at hanging nodes. With `false` they stay apart."""
    gap: Annotated[float, number(k.LENGTH.not_negative())] = 0.0
    """Faces and duplicate nodes up to this far apart count as touching. Rounding is allowed for without it."""
    merge_nodes: bool = False
    """Make nodes that lie in the same place one."""
