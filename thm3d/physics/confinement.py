"""The uniform total pressure in a body that cannot swell.

It moves nothing, so only λ resists it. A preconditioner that expects μ to give way would take an
error in it for λ/μ times smaller than it is.
"""

from collections.abc import Callable

import numpy as np

from thm3d.arrays import Floats, Ints, sum_by
from thm3d.parallel import reduce
from thm3d.physics.nullmodes import in_bodies
from thm3d.problem.domain import Domain

_HIDDEN = 10  # below this factor, Krylov iterations find the level at no extra cost


def level(
    domain: Domain, unconfined: Ints, own: Floats, assumed: Floats
) -> Callable[[Floats], Floats] | None:
    """The uniform change in each such body that a residual asks for, if a preconditioner would miss it.

    `own` are the masses of φ's equation, and `assumed` those that the preconditioner adds.
    """
    mesh, space = domain.mesh, domain.phi_space

    def by_body(values: Floats) -> Floats:
        return reduce(domain.comm, sum_by(mesh.bodies, values, mesh.body_count))

    resisting, added = (by_body(masses / space.constant**2) for masses in (own, assumed))
    hidden = ~in_bodies(domain, unconfined) & (added > _HIDDEN * resisting) & (resisting > 0)
    if not hidden.any():
        return None
    factors = hidden / np.where(hidden, resisting, 1)
    return lambda right: space.uniform((factors * by_body(space.sums(right)))[mesh.bodies])
