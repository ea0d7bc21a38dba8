"""A matrix of blocks, one for each pair of fields, that is applied without being formed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from scipy import sparse

from thm3d.arrays import Floats
from thm3d.fem.operator import Operator
from thm3d.fem.sparse import Matrix, Subset
from thm3d.fem.vectors import add_scaled

Fields = dict[str, Floats]
Masses = Mapping[tuple[str, str], Floats]


@dataclass(frozen=True)
class Mass:
    """One factor a cell, times the identity in the modes that both fields have."""

    factors: Floats


@dataclass(frozen=True)
class Stencil:
    """A matrix that joins each cell to its neighbours."""

    operator: Operator
    sign: float = 1.0
    transposed: bool = False


@dataclass(frozen=True)
class LowRank:
    """A block that joins distant cells. Preconditioners see only `lumped`, on the diagonal."""

    add_product: Callable[[Floats, Floats], None]
    lumped: Floats | float = 0.0


@dataclass(frozen=True, eq=False)
class Sparse:
    """A matrix from some cells of one field to the owned ones among some cells of another."""

    matrix: Matrix
    rows: Subset
    columns: Subset
    # On the rock's diagonal: what it adds to the coarse problem, with the blocks of a surface's field.
    coarse: Matrix | None = None

    def expanded(self, height: int, width: int) -> Matrix:
        """With rows for all owned cells, and columns for all cells and ghosts."""
        own, columns = self.matrix.tocoo(), self.columns
        places = self.rows.unknowns(height)[own.row], columns.unknowns(width)[own.col]
        shape = self.rows.count * height, (columns.count + columns.halo.count) * width
        return sparse.coo_array((own.data, places), shape)


@dataclass(frozen=True, eq=False)
class Wide:
    """Reaches the neighbours' neighbours, and all columns at once. The cycles do not see it."""

    add_product: Callable[[Fields, Floats], None]
    # By column, or None. Rows of ghosts are for their owners to add.
    matrix: Callable[[str], Matrix]
    # Sets up a step that follows the field split: from what is left in its row, further changes.
    correction: Callable[[], Callable[[Floats], Fields]] | None = None


Block = Mass | Stencil | LowRank | Sparse | Wide


@dataclass
class Jacobian:
    masses: dict[tuple[str, str], Floats] = field(default_factory=dict)
    stencils: dict[tuple[str, str], Stencil] = field(default_factory=dict)
    low_rank: list[tuple[tuple[str, str], LowRank]] = field(default_factory=list)
    sparse: dict[tuple[str, str], list[Sparse]] = field(default_factory=dict)
    wide: list[tuple[str, Wide]] = field(default_factory=list)  # with its row

    def add(self, row: str, column: str, block: Block) -> None:
        key = row, column
        if isinstance(block, Mass):
            earlier = self.masses.get(key)
            self.masses[key] = block.factors if earlier is None else earlier + block.factors
        elif isinstance(block, Sparse):
            self.sparse.setdefault(key, []).append(block)
        elif isinstance(block, Wide):
            self.wide.append((row, block))
        elif isinstance(block, LowRank):
            self.low_rank.append((key, block))
        else:
            assert key not in self.stencils, "the smoother needs each block in one matrix"
            self.stencils[key] = block

    def less(self, masses: Masses) -> "Jacobian":
        """With these taken off the masses that it has."""
        own = {key: m - masses[key] if key in masses else m for key, m in self.masses.items()}
        return replace(self, masses=own)

    def diagonal_mass(self, key: str) -> Floats | float:
        """As preconditioners see it."""
        lumped = sum(block.lumped for own, block in self.low_rank if own == (key, key))
        return self.masses.get((key, key), 0.0) + lumped

    def multiply(self, x: Fields, y: Fields, scale: float = 1.0) -> None:
        """y += scale × A x, in the rows that y has and the columns that x has."""
        for (row, column), block in self.stencils.items():
            if row in y and column in x:
                block.operator.matrix.multiply(
                    x[column], y[row], scale * block.sign, transposed=block.transposed
                )
        for (row, column), factors in self.masses.items():
            if row in y and column in x:
                add_scaled(y[row], factors, x[column], scale)
        for (row, column), update in self.low_rank:
            if row in y and column in x:
                update.add_product(scale * x[column], y[row])
        for row, wide in self.wide:
            if row in y:
                wide.add_product(x if scale == 1 else {k: scale * v for k, v in x.items()}, y[row])
        self.multiply_sparse(x, y, scale)

    def multiply_sparse(self, x: Fields, y: Fields, scale: float = 1.0) -> None:
        for (row, column), blocks in self.sparse.items():
            for own in blocks if row in y and column in x else ():
                own.rows.add(y[row], scale * (own.matrix @ own.columns.take(x[column]).ravel()))
