"""The loops in C against SciPy."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from support import plain_mesh

from thm3d.fem.matrix import BlockMatrix, Ordering
from thm3d.fem.vectors import add_rows, add_scaled
from thm3d.linalg.ordering import least_discarded
from thm3d.linalg.smoothers import Factors, Pivots

RANDOM = np.random.default_rng(7)


def random_matrix(rows, columns, **kind):
    matrix = BlockMatrix(plain_mesh(2, 2, 2), rows, columns, **kind)
    for blocks in (matrix.diagonal, matrix.upper, matrix.lower):
        if blocks is not None:
            blocks[:] = RANDOM.normal(size=blocks.shape)
    if matrix.lower is None:
        matrix.diagonal += matrix.diagonal.swapaxes(1, 2).copy()
    return matrix


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize(
    ("rows", "columns", "symmetric"), [(4, 4, True), (3, 3, False), (4, 12, False), (6, 6, True)]
)
def test_products(rows, columns, symmetric, single):
    matrix = random_matrix(rows, columns, symmetric=symmetric, single=single)
    cells = matrix.mesh.cell_count
    x, y = RANDOM.normal(size=(cells, columns)), RANDOM.normal(size=(cells, rows))
    expected = y.ravel() - 2.5 * (matrix.to_sparse() @ x.ravel())
    matrix.multiply(x, y, -2.5)
    assert y.ravel() == pytest.approx(expected, abs=1e-12)
    if not symmetric:
        expected = x.ravel() + 0.5 * (matrix.to_sparse().T @ y.ravel())
        matrix.multiply(y, x, 0.5, transposed=True)
        assert x.ravel() == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("eliminate", [False, True])
@pytest.mark.parametrize(("size", "symmetric"), [(4, True), (3, False), (6, False)])
@pytest.mark.parametrize("kind", [Pivots, Factors])
def test_a_sweep_inverts_the_incomplete_factors(kind, size, symmetric, eliminate):
    """They are (D + L) D⁻¹ (D + U), and with elimination their diagonal blocks are those of A."""
    matrix = random_matrix(size, size, symmetric=symmetric)
    cells = matrix.mesh.cell_count
    order, shifts = RANDOM.permutation(cells), RANDOM.uniform(20, 30, cells)
    ordering = Ordering.of(matrix.mesh, order)
    ilu = kind(matrix, ordering, shifts, eliminate=eliminate)
    whole = matrix.to_sparse().toarray() + np.diag(np.repeat(shifts, size))
    turn = np.repeat(np.argsort(order), size)
    own = turn[:, None] == turn
    diagonal = np.zeros_like(whole)
    diagonal[own] = np.linalg.inv(ilu._pivots).ravel()
    lower, upper = whole * (turn[:, None] > turn), whole * (turn[:, None] < turn)
    factors = (diagonal + lower) @ np.linalg.inv(diagonal) @ (diagonal + upper)
    assert (factors if eliminate else diagonal)[own] == pytest.approx(whole[own], abs=1e-11)
    x = RANDOM.normal(size=(cells, size))
    expected = np.linalg.solve(factors, x.ravel())
    ilu.apply(x)
    assert x.ravel() == pytest.approx(expected, abs=1e-13)


def test_factors_outlast_only_small_changes():
    matrix = random_matrix(4, 4, symmetric=False)
    shifts = RANDOM.uniform(20, 30, matrix.mesh.cell_count)
    ilu = Factors(matrix, Ordering.of(matrix.mesh), shifts, eliminate=True)
    before, after = np.ones((2, len(shifts), 4))
    ilu.apply(before)
    matrix.upper *= 1.03
    ilu.apply(after)
    assert np.array_equal(before, after) and ilu.suits(matrix, 0.97 * shifts)
    assert not ilu.suits(matrix, 1.2 * shifts)
    matrix.lower[5] += 2
    assert not ilu.suits(matrix, shifts)


@pytest.mark.parametrize("kind", ["advection", "stacks"])
def test_the_order_of_least_fill_makes_a_sweep_exact_where_one_can_be(kind):
    matrix = random_matrix(3, 3, symmetric=False)
    mesh = matrix.mesh
    if kind == "advection":
        first, second = RANDOM.permutation(mesh.cell_count)[mesh.links].T
        matrix.upper[first < second] = matrix.lower[first > second] = 0
    else:  # the links of a tree
        graph = sparse.coo_array((RANDOM.uniform(1, 2, len(mesh.links)), mesh.links.T), (48, 48))
        loose = minimum_spanning_tree(graph).toarray()[tuple(mesh.links.T)] == 0
        matrix.upper[loose] = matrix.lower[loose] = 0
    shifts, x = RANDOM.uniform(8, 9, mesh.cell_count), RANDOM.normal(size=(mesh.cell_count, 3))
    errors = []
    for ordering in (least_discarded(matrix, shifts), Ordering.of(mesh)):
        right = shifts[:, None] * x
        matrix.multiply(x, right)
        Factors(matrix, ordering, shifts, eliminate=True).apply(right)
        errors.append(np.abs(right - x).max())
    assert errors[0] < 1e-12 < 1e-3 < errors[1]


@pytest.mark.parametrize(("wide", "narrow"), [(4, 4), (6, 3)])
def test_small_array_operations(wide, narrow):
    x, y, factors = (RANDOM.normal(size=shape) for shape in ((9, narrow), (9, wide), 9))
    expected = y + np.pad(-3 * factors[:, None] * x, ((0, 0), (0, wide - narrow)))
    add_scaled(y, factors, x, -3.0)
    assert y == pytest.approx(expected)
    rows, sums = np.array([2, 0, 2, 5, 1, 1, 2, 7, 0]), np.zeros((3, narrow))
    add_rows(sums, rows, x)
    assert sums == pytest.approx(np.array([x[rows == row].sum(axis=0) for row in range(3)]))


def test_arrays_of_another_type_or_layout_never_reach_c():
    y = np.zeros((4, 2))
    for x in (np.ones((4, 2), np.float32), np.ones((2, 4)).T):
        with pytest.raises(TypeError, match="contiguous array of float64"):
            add_scaled(y, np.ones(4), x)
