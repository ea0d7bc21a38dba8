"""Transversely isotropic rock: its tensors, and the isotropic solid that stands for it in φ."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from thm3d.arrays import Bools, Floats
from thm3d.laws import mandel
from thm3d.laws.rock import Fabric, Rock

Pair = tuple[Floats, Floats]  # along and across the bedding
UNSTABLE = (
    "these moduli admit no stable solid: 2 × (poisson_ratio.across)² × young_modulus.along / "
    "young_modulus.across must be below 1 - poisson_ratio.along"
)


def normals_of(dip: Floats, direction: Floats, up: Floats) -> Floats:
    """From the dip and its azimuth. North is y; where y points up, it is -z."""
    north = np.eye(3)[1] if abs(up[1]) < 0.9 else -np.eye(3)[2]
    east = np.cross(north, up) / np.linalg.norm(np.cross(north, up))
    level = np.cos(direction)[..., None] * np.cross(up, east) + np.sin(direction)[..., None] * east
    return np.asarray(np.cos(dip)[..., None] * up + np.sin(dip)[..., None] * level)


def tensor(pair: Pair, normals: Floats) -> Floats:
    """(..., 3, 3), from unit normals."""
    along, across = (each[..., None, None] for each in pair)
    return np.asarray(
        along * np.eye(3) + (across - along) * normals[..., :, None] * normals[..., None, :]
    )


def is_stable(young: Pair, poisson: Pair) -> Bools:
    """Whether every strain takes work, given positive moduli and a ratio above -1 along the beds."""
    return np.asarray(2 * poisson[1] ** 2 * young[0] < (1 - poisson[0] - 1e-14) * young[1])


def stiffness(young: Pair, poisson: Pair, shear: Floats, normals: Floats) -> Floats:
    """(cell, 6, 6). `shear` is the modulus in planes that contain the normal."""
    # The rock answers separately to shear along the beds, to shear across them, and to the two
    # strains that keep its symmetry: stretch across the beds, and even spreading along them.
    stretch = mandel.packed(normals[:, :, None] * normals[:, None, :])
    spread = (mandel.UNIT - stretch) / np.sqrt(2)
    products = normals[:, None, :, None] * np.eye(3)[:, None, :]
    slips = mandel.packed(products + products.swapaxes(2, 3))
    stretching, spreading = _outer(stretch, stretch), _outer(spread, spread)
    sliding = slips.swapaxes(1, 2) @ slips / 2 - 2 * stretching
    a, b, c = (1 - poisson[0]) / young[0], -np.sqrt(2) * poisson[1] / young[1], 1 / young[1]
    parts = (
        (young[0] / (1 + poisson[0]), np.eye(6) - stretching - spreading - sliding),
        (2 * shear, sliding),
        (c / (a * c - b * b), spreading),
        (a / (a * c - b * b), stretching),
        (-b / (a * c - b * b), _outer(spread, stretch) + _outer(stretch, spread)),
    )
    return np.asarray(sum(modulus[:, None, None] * part for modulus, part in parts))


def _outer(first: Floats, second: Floats) -> Floats:
    return first[:, :, None] * second[:, None, :]


def with_bedding(
    rock: Rock,
    pairs: Mapping[str, Pair],
    shear: Floats,
    normals: Floats,
    bedded: Bools,
    *,
    strains: bool,
) -> Rock:
    """The rock, with the `bedded` cells made transversely isotropic.

    Unless it `strains` as mechanics finds, it has no fabric, and compacts across its beds alone.
    """
    inputs = [rock.porosity, shear, normals, *(each for pair in pairs.values() for each in pair)]
    uniform = bedded.all() and not any(each.strides[0] for each in inputs)
    cells = np.flatnonzero(bedded)[: 1 if uniform else None]

    def filled(isotropic: Floats, own: Floats) -> Floats:
        if uniform:
            return np.broadcast_to(own, isotropic.shape)
        result = np.array(isotropic)
        result[cells] = own
        return result

    young, poisson, alphas, expansions = (
        (pairs[name][0][cells], pairs[name][1][cells])
        for name in ("young_modulus", "poisson_ratio", "biot_coefficient", "linear_thermal_expansion")
    )  # fmt: skip
    shear, normals, n = shear[cells], normals[cells], rock.porosity[cells]
    C = stiffness(
        young, poisson, np.where(shear > 0, shear, young[0] / (2 + 2 * poisson[0])), normals
    )
    biot, expansion = (mandel.packed(tensor(pair, normals)) for pair in (alphas, expansions))
    thermal, alpha = np.einsum("cab,cb->ca", C, expansion), biot @ mandel.UNIT / 3
    # Under a uniform strain the bulk modulus is Voigt's; under a uniform stress, Reuss's.
    voigt = C @ mandel.UNIT @ mandel.UNIT / 9
    reuss = 1 / ((2 - 2 * poisson[0]) / young[0] + (1 - 4 * poisson[1]) / young[1])
    mu = np.einsum("ab,cab->c", mandel.DEVIATORIC, C) / 10
    across = mandel.packed(normals[:, :, None] * normals[:, None, :])
    own = {
        "mu": mu,
        "lam": reuss - 2 * mu / 3,
        "alpha": alpha if strains else alphas[1],
        "beta": thermal @ mandel.UNIT / 3 if strains else np.einsum("ca,ca->c", thermal, across),
        "b0": np.einsum("ca,ca->c", biot - np.outer(n, mandel.UNIT), expansion),
        "c0": (alpha - n) * (1 - alpha) / voigt,  # after Cheng (1997)
        "uniaxial_compliance": 1 / np.einsum("ca,cab,cb->c", across, C, across),
    }
    fabric = None
    if strains:
        some = slice(1 if uniform else None)
        isotropic = mandel.isotropic(rock.mu[some], (rock.lam + 2 * rock.mu / 3)[some])
        fabric = Fabric(
            filled(np.broadcast_to(isotropic, (len(bedded), 6, 6)), C),
            filled(np.outer(rock.alpha, mandel.UNIT), biot),
            filled(np.outer(rock.beta, mandel.UNIT), thermal),
        )
    scalars = {name: np.ascontiguousarray(filled(getattr(rock, name), own[name])) for name in own}
    return replace(rock, **scalars, fabric=fabric)
