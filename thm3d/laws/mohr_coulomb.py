"""Mohr-Coulomb's pyramid with Rankine's cut-off, returned to in principal stresses.

With the stresses in ascending order, it yields in shear when (1 + sin φ) σ₂ - (1 - sin φ) σ₀ reaches
the strength 2 c cos φ. At a given strength the return is linear on each face, edge and corner. So each
quantity is held as five rows: its value, and its slopes with the three trial stresses and the strength.
"""

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.laws import plastic
from thm3d.laws.invariants import TINY, principal, size
from thm3d.laws.mandel import COLUMNS, ROWS, SCALES, unpacked
from thm3d.laws.plastic import Parameters, Points, Return
from thm3d.laws.roots import rising_root

_FIRST, _SECOND = np.array([0, 1, 0]), np.array([1, 2, 2])


def returned(at: Points, trial: Floats) -> Return:
    values, axes = np.linalg.eigh(unpacked(trial))
    values, angle = np.ascontiguousarray(values.T), at.parameters["friction_angle"]
    strength = 2 * np.cos(angle) * plastic.cohesion(at.parameters, at.memory)
    excess = np.maximum(
        values[2] - values[0] + np.sin(angle) * (values[2] + values[0]) - strength,
        values[2] - at.parameters.get("tensile_strength", np.inf),
    )
    yields = excess > at.slack(trial, strength)
    hardens = np.any(at.parameters.get("hardening", 0))
    new = (_hardened if hardens else _perfect)(at, values, strength)
    new = np.where(yields, new, _variables(values))

    # In the trial's axes, a shear is scaled as the difference of its two principal stresses is.
    i, j = _FIRST, _SECOND
    gaps = values[j] - values[i]
    limit = (new[i, i + 1] - new[i, j + 1] - new[j, i + 1] + new[j, j + 1]) / 2
    distinct = gaps > 1e-9 * np.abs(values).max(axis=0)
    shears = np.where(distinct, (new[j, 0] - new[i, 0]) / np.maximum(gaps, TINY), limit)
    local = np.zeros((len(trial), 6, 6))
    local[:, :3, :3] = new[:, 1:4].transpose(2, 0, 1)
    local[:, [3, 4, 5], [3, 4, 5]] = shears.T
    turn = _turn(axes)
    relief = np.einsum("pai,ip->pa", turn[:, :, :3], values - new[:, 0])
    tangent = turn @ local @ np.ascontiguousarray(turn.transpose(0, 2, 1))
    return Return(trial - relief, at.strain(relief), yields, tangent)


def margins(given: Parameters, stress: Floats, memory: Floats) -> tuple[Floats, Floats]:
    """That to shear is the distance from Mohr's circle to the envelope."""
    least, _, most = principal(stress).T
    tensile = given.get("tensile_strength", np.inf)
    if "cohesion" not in given:
        return tensile - most, np.full(len(stress), np.inf)
    sine = np.sin(given["friction_angle"])
    strength = plastic.cohesion(given, memory) * np.cos(given["friction_angle"])
    shear = strength - sine * (most + least) / 2 - (most - least) / 2
    return np.minimum(tensile, plastic.apex(strength, sine)) - most, shear


def _turn(axes: Floats) -> Floats:
    """The rotation of Mandel's vectors, out of these axes."""
    own = np.ascontiguousarray(axes.transpose(1, 2, 0))
    a, b = ROWS[:, None], COLUMNS[:, None]
    turn = own[a, ROWS] * own[b, COLUMNS] + own[a, COLUMNS] * own[b, ROWS]
    turn *= np.outer(SCALES, SCALES / 2)[:, :, None]
    return np.ascontiguousarray(turn.transpose(2, 0, 1))


def _variables(values: Floats) -> Floats:
    rows = np.zeros((len(values), 5, values.shape[1]))
    rows[:, 0] = values
    for i in range(len(values)):
        rows[i, i + 1] = 1
    return rows


def _perfect(at: Points, values: Floats, strength: Floats) -> Floats:
    """The return without hardening: by shear alone, or else by tension alone, or else by both."""
    zero = np.zeros(len(strength))
    friction = np.sin(at.parameters["friction_angle"])
    dilation = np.sin(at.parameters.get("dilation_angle", zero))
    *trial, k = _variables(np.vstack([values, strength]))
    new = _sheared(trial, k, friction, dilation, at.mu, at.bulk)

    # The apex is a cut-off too: shear that does not dilate could never bring a tension down to it.
    cap, apex = (
        at.parameters.get("tensile_strength", zero + np.inf),
        plastic.apex(strength, 2 * friction),
    )
    rows = np.flatnonzero(new[2, 0] > np.minimum(cap, apex))
    if len(rows):
        trial, k, friction = [own[:, rows] for own in trial], k[:, rows], friction[rows]
        top = np.where((apex < cap)[rows], k / (2 * friction), np.outer(np.eye(5)[0], cap[rows]))
        mu, bulk = at.mu[rows], at.bulk[rows]
        poisson = (3 * bulk - 2 * mu) / (6 * bulk + 2 * mu)
        least, middle = _parted(trial, top, poisson)
        floor = ((1 + friction) * top - k) / (1 - friction)
        both = least[0] < floor[0]
        between = trial[1] + poisson * (floor - trial[0] + top - trial[2])
        between = np.where(
            between[0] > top[0], top, np.where(between[0] < floor[0], floor, between)
        )
        new[:, :, rows] = np.where(both, floor, least), np.where(both, between, middle), top
    return new


def _sheared(
    trial: list[Floats], k: Floats, friction: Floats, dilation: Floats, mu: Floats, bulk: Floats
) -> Floats:
    """The return to the face, or to the edge that the way to it meets first."""
    least, middle, most = trial
    swelling = 2 * dilation * (bulk - 2 * mu / 3)
    way = [swelling - 2 * mu * (1 - dilation), swelling, swelling + 2 * mu * (1 + dilation)]

    def excess(stress: list[Floats]) -> Floats:
        return (1 + friction) * stress[2] - (1 - friction) * stress[0]

    flow = (excess(trial)[0] - k[0]) / excess(way)
    lower, upper = (middle[0] - least[0]) / (1 - dilation), (most[0] - middle[0]) / (1 + dilation)
    meets = 2 * mu * flow > np.minimum(lower, upper)
    to_lower, to_upper = 0.5 * (meets & (lower < upper)), 0.5 * (meets & (lower >= upper))

    def merged(own: list[Floats]) -> list[Floats]:
        down, up = to_lower * (own[1] - own[0]), to_upper * (own[2] - own[1])
        return [own[0] + down, own[1] - down + up, own[2] - up]

    trial, way = merged(trial), merged(way)
    flow = (excess(trial) - k) * ((flow > 0) / excess(way))
    return np.stack([own - flow * part for own, part in zip(trial, way, strict=True)])


def _parted(trial: list[Floats], top: Floats, poisson: Floats) -> tuple[Floats, Floats]:
    """The two lesser stresses, once one, two or three cracks have opened."""
    relief = poisson / (1 - poisson) * (trial[2] - top)
    least, middle = trial[0] - relief, trial[1] - relief
    second = middle[0] > top[0]
    least = np.where(second, least - poisson * (middle - top), least)
    return np.where(least[0] > top[0], top, least), np.where(second, top, middle)


def _hardened(at: Points, values: Floats, strength: Floats) -> Floats:
    """Finds the strength that the return to it brings about."""
    given = at.parameters
    # The rise of the strength with the size of the deviator that flows away.
    gain = given["hardening"] * (3 - np.sin(given["friction_angle"])) / (3 * 6**0.5 * at.mu)
    scale = np.abs(values).max(axis=0) * (1 + gain) + strength + TINY
    new, shortfall = np.empty((3, 5, len(strength))), np.empty((5, len(strength)))

    def unbalanced(k: Floats, rows: Ints) -> tuple[Floats, Floats]:
        new[:, :, rows] = own = _perfect(at[rows], values[:, rows], k)
        relief = _variables(values[:, rows]) - own
        relief -= relief.mean(axis=0)
        length = size(relief[:, 0].T)
        way = np.where(length > 1e-14 * scale[rows], relief[:, 0] / length, 0)
        short = -gain[rows] * np.einsum("ip,isp->sp", way, relief)
        short[0] += k - strength[rows]
        short[4] += 1
        shortfall[:, rows] = short
        return short[0] / scale[rows], short[4] / scale[rows]

    found = rising_root(unbalanced, strength, strength, strength + 10 * scale)
    new[:, 1:4] -= new[:, 4:] * (shortfall[1:4] / shortfall[4])
    return np.where(np.isnan(found), np.nan, new)


LAW = plastic.Plasticity(returned, margins, plastic.frictional_objections)
