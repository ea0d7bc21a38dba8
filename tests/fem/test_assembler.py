"""Our assembler against DOLFINx's, on the same forms."""

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl
from support import plain_mesh

from thm3d.fem.assembler import Assembler, OnFacets
from thm3d.fem.codegen import write
from thm3d.fem.kernels import Integrals
from thm3d.fem.matrix import BlockMatrix
from thm3d.fem.space import Space
from thm3d.fem.symbols import Symbols
from thm3d.forms.advection import upwind
from thm3d.forms.diffusion import Medium, diffusion
from thm3d.forms.elasticity import elasticity
from thm3d.forms.facets import Boundary, Interior
from thm3d.forms.geometry import Geometry


def scalar_form(a, b, k, n, trace):
    sides = Interior(n, trace), Boundary(n, trace, 1)
    wind = k * ufl.as_vector([0.7, -1.3, 0.4][: len(n)])
    across = ufl.dot(ufl.avg(wind), n("+"))
    return diffusion(Medium(k), a, b, sides) + upwind(wind, across, a, b, sides[0])


def vector_form(a, b, k, n, trace):
    sides = Interior(n, trace), Boundary(n, trace, ufl.Identity(len(n)))
    return elasticity(Geometry(), k, -0.3 * k, a, b, sides)


def rough_field(random, cells, d, degree, shape):
    """A polynomial of its own in each cell, as a function of (cell, point, axis)."""
    slopes = random.normal(size=(cells, d, *shape))
    return lambda own, points: (0.5 + np.einsum("cqa,ca...->cq...", points, slopes[own])) ** degree


@pytest.mark.parametrize(
    ("cells", "degree", "form"),
    [
        ((3, 2), 2, scalar_form),
        ((2, 2, 1), 1, scalar_form),
        ((1, 2, 1), 3, scalar_form),
        ((2, 3), 1, vector_form),
        ((1, 1, 2), 2, vector_form),
    ],
)
def test_matrices_and_vectors_are_those_of_dolfinx(cells, degree, form):
    mesh, d, random = plain_mesh(*cells), len(cells), np.random.default_rng(3)
    shape = (d,) if form is vector_form else ()
    k = random.uniform(0.1, 9, mesh.cell_count)
    functions = [rough_field(random, mesh.cell_count, d, degree, shape) for _ in range(2)]

    element = basix.ufl.element("DG", mesh.grid.basix_cell(), degree, shape=shape or None)
    theirs = dolfinx.fem.functionspace(mesh.grid, element)
    nodes, fields = theirs.dofmap.list, [dolfinx.fem.Function(theirs) for _ in functions]
    for field, function in zip(fields, functions, strict=True):
        points = theirs.tabulate_dof_coordinates()[nodes][..., :d]
        field.x.array.reshape(-1, *shape)[nodes] = function(slice(None), points)
    constant = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh.grid, ("DG", 0)))
    constant.x.array[constant.function_space.dofmap.list[:, 0]] = k
    whole = form(*fields, constant, ufl.FacetNormal(mesh.grid), 0 * constant + ufl.as_ufl(17.0))
    expected = dolfinx.fem.assemble_scalar(dolfinx.fem.form(whole))

    space, symbols = Space(mesh, degree), Symbols(d)
    a, b = (space.project(lambda s, f=f: f(s.cells, s.points), *shape) for f in functions)
    test = ufl.TestFunction(symbols.space(degree, *shape))
    rest = symbols.constant("k"), symbols.normal, symbols.constant("trace")
    assembler = Assembler(space)
    trace = OnFacets(np.full(len(mesh.boundary), 17.0), np.full(len(mesh.interior), 17.0))
    data = {"k": k, "trace": trace, "a": assembler.field(a)}
    trial = ufl.TrialFunction(test.ufl_function_space())
    bilinear = Integrals(lambda: write(form(trial, test, *rest), symbols))
    matrix = BlockMatrix(mesh, a[0].size, a[0].size, symmetric=False)
    matrix = assembler.matrix(bilinear, data, matrix).to_sparse()
    assert b.ravel() @ matrix @ a.ravel() == pytest.approx(expected, rel=1e-11)
    given = symbols.field("a", degree, *shape)
    linear = Integrals(lambda: write(form(given, test, *rest), symbols))
    vector = assembler.vector(linear, data, np.zeros_like(a))
    assert np.sum(b * vector) == pytest.approx(expected, rel=1e-11)
    number = Integrals(
        lambda: write(form(given, symbols.field("b", degree, *shape), *rest), symbols)
    )
    data["b"] = assembler.field(b)
    parts = (
        own.sum() for kind in number.kinds for *_, own in assembler.tensors(number, kind, data)
    )
    assert sum(parts) == pytest.approx(expected, rel=1e-11)


def test_forms_that_the_kernels_would_get_wrong_are_refused():
    symbols = Symbols(2)
    test = ufl.TestFunction(symbols.space(1))
    for form in (
        test("+") * ufl.dS(1),
        ufl.SpatialCoordinate(symbols.domain)[0] * test * ufl.dx,
        ufl.Constant(symbols.domain) * test * ufl.dx,
        test * ufl.dS,
        abs(test) * ufl.dx,
    ):
        with pytest.raises(ValueError, match=r"subdomain|coefficients|one side|linear"):
            write(form, symbols)
