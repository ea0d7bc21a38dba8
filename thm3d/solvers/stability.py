"""Whether a small disturbance of a steady state comes back larger from a sweep over the groups."""

from collections.abc import Sequence

import numpy as np

from thm3d.arrays import Floats
from thm3d.model.model import Model
from thm3d.model.state import Point
from thm3d.parallel import total
from thm3d.solvers.subproblem import Subproblem

_VECTORS = 15  # of Arnoldi's method
_REDUCTION = 1e-6
_SETTLED = 0.05  # an eigenvalue counts once its residual is this share of it


def growth(
    model: Model, subproblems: Sequence[Subproblem], at: Point, key: str, size: float
) -> tuple[float, Floats] | None:
    """A factor above one by which a disturbance of this field grows, and its shape; or None.

    `size` is the norm of the disturbances that are tried.
    """
    space, comm = model.fields[key].space, model.mesh.comm

    def swept(disturbance: Floats | float) -> Floats:
        fields = at.fields | {key: at.fields[key] + size * disturbance}
        for each in subproblems:
            point, keys = model.at(at.step, at.past, fields), each.group.keys
            each.linearise(point)
            residual = model.residual(point, keys)
            estimate = each.estimate(residual)
            change, _ = each.solve(residual, estimate, dict.fromkeys(keys, 1.0), _REDUCTION)
            fields |= {name: fields[name] + values for name, values in change.items()}
        return fields[key] / size

    rest = swept(0.0)
    vector = space.uniform(np.random.default_rng(comm.rank).normal(size=model.mesh.cell_count))
    basis, matrix = [vector / space.norm(vector)], np.zeros((_VECTORS + 1, _VECTORS))
    for count in range(1, _VECTORS + 1):
        vector, column = swept(basis[-1]) - rest, matrix[:, count - 1]
        for row, other in enumerate(basis):
            column[row] = total(comm, np.einsum("cm,cm,c->", vector, other, space.mass))
            vector -= column[row] * other
        column[count] = space.norm(vector)
        if not np.all(np.isfinite(column)):
            break
        values, shapes = np.linalg.eig(matrix[:count, :count])
        best = np.argmax(values.real)
        factor, doubt = float(values[best].real), column[count] * abs(shapes[-1, best])
        if doubt < min(factor - 1, _SETTLED * factor):
            shape = np.tensordot(shapes[:, best].real, basis, 1)
            shape /= space.norm(shape)
            # Rounding, or a response that is not linear, would not give the same with the other sign.
            again = (rest - swept(-shape)) / factor
            return (factor, shape) if space.norm(again - shape) < 0.5 else None
        if not column[count]:
            break
        basis.append(vector / column[count])
    return None
