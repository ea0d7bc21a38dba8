"""Random points of rock, and a driver for tests on one element."""

import numpy as np
from scipy.spatial.transform import Rotation

from thm3d.laws.mandel import UNIT, isotropic, packed, unpacked
from thm3d.laws.solid import CREEP, PLASTIC, Law, Solid, respond

MU, BULK, YEAR = 2.7e9, 4.1e9, 3.15576e7
ROCK = {"cohesion": 2.3e6, "friction_angle": 0.55}
FRICTIONAL = {
    "plain": ROCK,
    "dilating": ROCK | {"dilation_angle": 0.2},
    "associated": ROCK | {"dilation_angle": 0.55},
    "cut": ROCK | {"dilation_angle": 0.2, "tensile_strength": 0.7e6},
    "no_tension": ROCK | {"tensile_strength": 0.0},
    "hardening": ROCK | {"hardening": 1.3e9},
    "all": ROCK | {"dilation_angle": 0.3, "tensile_strength": 4.5e6, "hardening": 0.9e9},
    "sand": {"cohesion": 0.0, "friction_angle": 0.6, "dilation_angle": 0.1},
    "frictionless": {"cohesion": 2.3e6, "friction_angle": 0.0},
    "frictionless_cut": ROCK | {"friction_angle": 0.0, "tensile_strength": 1e6, "hardening": 4e8},
}
CLAY = {
    "critical_state_slope": 1.2,
    "compression_slope": 0.011,
    "swelling_slope": 0.002,
    "preconsolidation_pressure": 9e6,
}
PLASTICITIES = {
    f"{model}-{name}": (model, given)
    for model in ("mohr_coulomb", "drucker_prager")
    for name, given in FRICTIONAL.items()
} | {"cam_clay": ("cam_clay", CLAY)}
SALT = {"rate": 0.18 / 86400, "stress": 1.1e6, "exponent": 4.6, "activation_energy": 54e3}
BURGERS = {"viscosity": 3e17, "kelvin_modulus": 1.9e9, "kelvin_viscosity": 4e16}
CREEPS = {
    "power_law": ("power_law", SALT),
    "burgers": ("burgers", BURGERS),
    "maxwell": ("burgers", {"viscosity": 3e17}),
}


def law(count, model, given):
    return Law(model, {key: np.full(count, own, float) for key, own in given.items()})


def turns(count, seed):
    """Random rotations, of Mandel's vectors."""
    axes = Rotation.random(count, random_state=seed).as_matrix()[:, None]
    return packed(axes @ unpacked(np.eye(6)) @ axes.swapaxes(2, 3)).swapaxes(1, 2)


def times(matrices, vectors):
    return np.einsum("pab,pb->pa", matrices, vectors)


def bedded_stiffness(count, along=9e9, across=3.5e9, shear=1.3e9):
    compliance = np.diag([1 / along, 1 / along, 1 / across, 1.3 / along, 0.5 / shear, 0.5 / shear])
    compliance[0, 1] = compliance[1, 0] = -0.3 / along
    compliance[:2, 2] = compliance[2, :2] = -0.2 / across
    turn = turns(count, 5)
    return turn @ np.linalg.inv(compliance) @ turn.swapaxes(1, 2)


def solid(count, plasticity=None, creep=None, *, bedded=False, mu=MU, bulk=BULK, pressure=5e6):
    return Solid(
        np.full(count, mu),
        np.full(count, bulk),
        bedded_stiffness(count) if bedded else None,
        np.tile(-pressure * UNIT, (count, 1)),
        plasticity and law(count, *plasticity),
        creep and law(count, *creep),
    )


def stiffness(rock):
    return isotropic(rock.mu, rock.bulk) if rock.stiffness is None else rock.stiffness


def stresses(count, seed=0, scale=6e6):
    """From well within the yield surfaces to far beyond their apexes."""
    rng = np.random.default_rng(seed)
    shear = rng.normal(size=(count, 6)) * 10 ** rng.uniform(-1.3, 0.5, (count, 1))
    return scale * (shear + np.outer(rng.normal(-0.3, 1.3, count), UNIT))


def step(rock, elastic, plastic=None, creep=None, length=YEAR, temperature=310.0):
    count = len(elastic)
    plastic = np.zeros((count, PLASTIC)) if plastic is None else plastic
    creep = np.zeros((count, CREEP)) if creep is None else creep
    return respond(rock, elastic, plastic, creep, length, np.full(count, temperature))


def tangents(response):
    whole = np.tile(np.eye(6), (len(response.stress), 1, 1))
    whole[response.soft] = response.tangent
    return whole


def tangent_errors(rock, elastic, *past, h=3.0, **options):
    """At each point, against central differences."""
    columns = [
        step(rock, elastic + h * way, *past, **options).stress
        - step(rock, elastic - h * way, *past, **options).stress
        for way in np.eye(6)
    ]
    exact = tangents(step(rock, elastic, *past, **options))
    error = np.abs(np.stack(columns, axis=2) / (2 * h) - exact).max(axis=(1, 2))
    return error / np.maximum(np.abs(exact).max(axis=(1, 2)), 1)


def drive(rock, strains, held=(), stress=None, length=0.0, temperature=310.0):
    """One point through these strains, but for the components `held` at a stress, by default the initial.

    Returns the strains and the stresses. The steps are backward Euler's.
    """
    held, elasticity = list(held), stiffness(rock)[0]
    target = rock.rest[0] if stress is None else stress
    plastic, creep, strain, path = None, None, np.zeros(6), []
    for wanted in strains:
        strain = np.where(np.isin(range(6), held), strain, wanted)
        for _ in range(40):
            own = step(rock, rock.rest + elasticity @ strain, plastic, creep, length, temperature)
            residual = (own.stress[0] - target)[held]
            if np.all(np.abs(residual) <= 1e-11 * np.abs(own.stress).max()):
                break
            slope = (tangents(own)[0] @ elasticity)[np.ix_(held, held)]
            strain[held] -= np.linalg.lstsq(slope, residual, rcond=1e-10)[0]
        else:
            raise AssertionError("the held stress was not reached")
        plastic, creep = own.plastic, own.creep
        path.append((strain, own.stress[0]))
    return np.array(path).swapaxes(0, 1)
