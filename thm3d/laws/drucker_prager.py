"""Drucker-Prager's cone, through Mohr-Coulomb's corners of compression, with a cap on the mean stress."""

import numpy as np

from thm3d.arrays import Floats
from thm3d.laws import plastic
from thm3d.laws.invariants import TINY, principal, radial_tangent, split
from thm3d.laws.mandel import UNIT
from thm3d.laws.plastic import Parameters, Points, Return


def returned(at: Points, trial: Floats) -> Return:
    given, zero = at.parameters, np.zeros(len(trial))
    friction, strength = _cone(given, at.memory)
    hardening, cap = given.get("hardening", zero), given.get("tensile_strength", zero + np.inf)
    wedging = at.bulk * plastic.cone(given.get("dilation_angle", zero))
    mean, deviator, mises = split(trial)
    excess, slack = mises + friction * mean - strength, at.slack(trial, strength)
    yields = (excess > slack) | (mean - cap > slack)

    # Each new quantity has three rows: its value, and its slopes with the trial's mean and Mises stress.
    m, q = np.stack([mean, zero + 1, zero]), np.stack([mises, zero, zero + 1])
    shear = np.stack([excess, friction, zero + 1]) * (yields & (excess > 0))
    shear /= 3 * at.mu + hardening + friction * wedging
    new_m, new_q = m - wedging * shear, q - 3 * at.mu * shear

    # The strength there would be if the whole deviator flowed, as it does at the apex.
    gain = hardening / (3 * at.mu)
    utmost = np.stack([strength, zero, zero]) + gain * q
    pointed = plastic.apex(utmost[0], friction) < cap
    top = np.where(pointed, utmost / friction, np.stack([cap, zero, zero]))
    rim = np.where(pointed, 0, (utmost - friction * top) / (1 + gain))
    parts = yields & (new_m[0] > top[0])
    new_m = np.where(parts, top, new_m)
    new_q = np.where(parts, np.where(pointed | (rim[0] < mises), rim, q), new_q)

    kept = np.where(mises > 0, new_q[0] / np.maximum(mises, TINY), new_q[2])
    stress = np.where(yields[:, None], kept[:, None] * deviator + np.outer(new_m[0], UNIT), trial)
    deviator *= (mises > slack)[:, None]  # one that is mere rounding has no direction
    tangent = radial_tangent(deviator, mises, kept, (new_m[1], new_m[2]), (new_q[1], new_q[2]))
    return Return(stress, at.strain(trial - stress), yields, tangent)


def margins(given: Parameters, stress: Floats, memory: Floats) -> tuple[Floats, Floats]:
    """That to shear is scaled to equal Mohr-Coulomb's in triaxial compression."""
    friction, strength = _cone(given, memory)
    mean, _, mises = split(stress)
    tensile = np.minimum(plastic.apex(strength, friction), given.get("tensile_strength", np.inf))
    shear = (strength - friction * mean - mises) * (3 - np.sin(given["friction_angle"])) / 6
    return tensile - principal(stress)[:, 2], shear


def _cone(given: Parameters, memory: Floats) -> tuple[Floats, Floats]:
    angle = given["friction_angle"]
    return plastic.cone(angle), plastic.intercept(angle) * plastic.cohesion(given, memory)


LAW = plastic.Plasticity(returned, margins, plastic.frictional_objections)
