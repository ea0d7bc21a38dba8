"""What a law of plasticity is given and returns, and what the frictional laws share."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Bools, Floats, Ints
from thm3d.laws.invariants import scaled, size

Parameters = Mapping[str, Floats]
Objections = Iterator[tuple[Bools, str, str]]  # where, the key, and the cause
# A point that rests on the yield surface is elastic, however the rounding falls.
ROUNDING = 1e-12


def chosen(parameters: Parameters, rows: Ints | slice) -> Parameters:
    return {key: own[rows] for key, own in parameters.items()}


@dataclass(frozen=True, eq=False)
class Points:
    """Isotropic elastic points, as they are at the start of a step."""

    parameters: Parameters
    mu: Floats
    bulk: Floats
    rest: Floats
    memory: Floats

    def __getitem__(self, rows: Ints) -> "Points":
        own = (self.mu, self.bulk, self.rest, self.memory)
        return Points(chosen(self.parameters, rows), *(each[rows] for each in own))

    def strain(self, stress: Floats) -> Floats:
        return scaled(stress, 1 / (2 * self.mu), 1 / (3 * self.bulk))

    def slack(self, trial: Floats, strength: Floats) -> Floats:
        """What rounding may add to a yield function. The trial is a difference, of larger stresses."""
        relieved = (self.mu + self.bulk) * size(self.memory[:, :6])
        return np.asarray(ROUNDING * (size(trial) + strength + 0.01 * relieved))


@dataclass(frozen=True, eq=False)
class Return:
    stress: Floats
    flow: Floats  # the inelastic strain of this step
    yields: Bools
    tangent: Floats  # d stress / d trial


@dataclass(frozen=True)
class Plasticity:
    returned: Callable[[Points, Floats], Return]  # from the trial stress, which may be elastic
    margins: Callable[[Parameters, Floats, Floats], tuple[Floats, Floats]]  # of stress and memory
    objections: Callable[[Parameters, Floats], Objections]  # given the initial stress
    linear: bool = True  # within the yield surface, the stress is the trial


def cone(angle: Floats) -> Floats:
    """The slope of q over p in triaxial compression."""
    sine = np.sin(angle)
    return np.asarray(6 * sine / (3 - sine))


def cohesion(parameters: Parameters, memory: Floats) -> Floats:
    """As it has hardened."""
    if "hardening" not in parameters:
        return parameters["cohesion"]
    share = 1 / intercept(parameters["friction_angle"])
    return parameters["cohesion"] + share * parameters["hardening"] * memory[:, 6]


def intercept(angle: Floats) -> Floats:
    """In triaxial compression, q at p = 0 over the cohesion."""
    return np.asarray(6 * np.cos(angle) / (3 - np.sin(angle)))


def apex(strength: Floats, slope: Floats) -> Floats:
    """The tension at which a strength that falls at this slope is gone."""
    return np.asarray(
        np.divide(strength, slope, out=np.full(len(strength), np.inf), where=slope > 0)
    )


def frictional_objections(parameters: Parameters, _: Floats) -> Objections:
    friction = parameters["friction_angle"]
    yield (
        parameters.get("dilation_angle", 0) > friction * (1 + 1e-12),
        "dilation_angle",
        "this is above the friction angle",
    )
    yield (
        (friction == 0) & (parameters["cohesion"] == 0) & (parameters.get("hardening", 0) == 0),
        "cohesion",
        "with neither cohesion nor friction, the rock bears no shear at all",
    )
