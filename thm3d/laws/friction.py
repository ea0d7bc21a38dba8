"""Contact with Coulomb friction, point by point.

The walls part by a gap g, whose normal part is the opening. The effective traction is then
t = T - s g, where the trial T is that of a welded facet and s is its penalty.
"""

from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats

_ITERATIONS, _SETTLED = 60, 1e-14


@dataclass(frozen=True, eq=False)
class Friction:
    """One value for each point. Where it does not slide, it is welded, or a bonded spring."""

    slides: Bools
    peak: Floats
    residual: Floats
    distance: Floats
    cohesion: Floats
    dilation: Floats  # the angle's tangent
    compliances: Floats  # (normal, shear)

    def coefficient(self, travel: Floats) -> Floats:
        return self.peak + (self.residual - self.peak) * np.minimum(travel / self.distance, 1)

    def strength(self, travel: Floats, normal: Floats) -> tuple[Floats, Floats]:
        """And its slope with the normal stress. In tension, which opens, the cohesion fades quickly."""
        slope = np.where(normal > 0, -1.0 * (normal < self.cohesion), -self.coefficient(travel))
        return np.where(
            normal > 0, np.maximum(self.cohesion - normal, 0), self.cohesion + slope * normal
        ), slope


@dataclass(frozen=True, eq=False)
class Response:
    traction: Floats
    gap: Floats
    slip: Floats  # the lasting part of the gap along the fault
    travel: Floats  # the slip, added up in all directions
    tangent: Floats  # dt/dT, without the weakening: it is always that of a stable fault
    ways: Floats  # unit vectors where it slides in contact, and else zero
    sliding: Bools
    open: Bools


def respond(
    law: Friction,
    trial: Floats,
    n: Floats,
    s: Floats,
    rest: Floats,
    slip: Floats,
    travel: Floats,
    ways: Floats | None = None,
) -> Response:
    """`rest` is the traction at which the springs are slack. `slip` and `travel` are from before the step.

    `ways` are those of Newton's last iteration. It would swing to and fro across the narrow range in
    which a point sticks, so one that has turned round sticks for one iteration.
    """
    across = n[:, :, None] * n[:, None]
    along = np.eye(n.shape[1]) - across
    share_n, share_t = 1 / (1 + s * law.compliances)
    s_n, s_t = s * share_n, s * share_t
    shares = share_n[:, None, None] * across + share_t[:, None, None] * along
    elastic = rest + _times(shares, trial - rest)
    normal = np.sum(elastic * n, axis=1) - s_n * law.dilation * travel
    shear = _times(along, elastic) - s_t[:, None] * slip
    size = np.linalg.norm(shear, axis=1)
    strength = law.strength(travel, normal)[0]
    sliding = law.slides & ((size > strength) | ((strength == 0) & (normal > 0)))
    if ways is not None:
        sliding &= (np.sum(shear * ways, axis=1) >= 0) | (normal > 0)
    moved = _return(law, size, normal, s_t, s_n * law.dilation, travel, sliding)

    normal, travel = normal - s_n * law.dilation * moved, travel + moved
    strength, slope = law.strength(travel, normal)
    opened, way = law.slides & (normal > 0), shear / np.maximum(size, 1e-300)[:, None]
    kept = np.where(sliding, np.minimum(strength, size) / np.maximum(size, 1e-300), 1)
    traction = kept[:, None] * shear + (~opened * normal)[:, None] * n
    slip, opening = slip + moved[:, None] * way, law.dilation * travel + opened * normal / s_n
    springs = sum(
        c[:, None, None] * own for c, own in zip(law.compliances, (across, along), strict=True)
    )
    gap = slip + opening[:, None] * n + _times(np.asarray(springs), traction - rest)

    moves = (way - slope[:, None] * n) * (sliding / (s_t - slope * s_n * law.dilation))[:, None]
    tangent = kept[:, None, None] * along + _outer((1 - kept)[:, None] * way, way)
    tangent -= _outer(s_t[:, None] * way, moves)
    tangent += ~opened[:, None, None] * (across - _outer((s_n * law.dilation)[:, None] * n, moves))
    ways = way * (sliding & ~opened)[:, None]
    return Response(traction, gap, slip, travel, tangent @ shares, ways, sliding, opened)


def _return(
    law: Friction,
    size: Floats,
    normal: Floats,
    s: Floats,
    wedging: Floats,
    travel: Floats,
    sliding: Bools,
) -> Floats:
    """The slip that brings the shear down to the strength: by Newton's method, within a bracket."""
    moved, low, high = np.zeros(len(size)), np.zeros(len(size)), sliding * size / s
    for _ in range(_ITERATIONS):
        pressed = normal - wedging * moved
        strength, slope = law.strength(travel + moved, pressed)
        excess = sliding * (size - s * moved - strength)
        if np.all(np.abs(excess) <= _SETTLED * (size + np.abs(normal))):
            break
        low, high = np.where(excess > 0, moved, low), np.where(excess < 0, moved, high)
        weakening = (law.residual - law.peak) / law.distance * (travel + moved < law.distance)
        stiffness = s - slope * wedging - weakening * np.minimum(pressed, 0)
        tried = moved + excess / np.maximum(stiffness, 1e-3 * s)
        moved = np.where((tried >= low) & (tried <= high), tried, (low + high) / 2)
    return moved


def _times(tensors: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("pab,pb->pa", tensors, vectors))


def _outer(first: Floats, second: Floats) -> Floats:
    return first[:, :, None] * second[:, None]
