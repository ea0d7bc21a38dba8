"""How uniform ground responds to heat along a line, as sums of decaying exponentials.

A response is a set of weights, one for each of RATES. A load q (W/m) drives the modes by
dy/dt = rate × (q - y), and the temperature rises by Σ weight × y. The sources are those of Carslaw and
Jaeger, Conduction of Heat in Solids (1959), chapters 10 and 13.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from thm3d.arrays import Floats

RATES = np.exp(-0.75 * np.arange(44))  # 1/s: from a second to three million years
_SPACING = 0.25  # of ln t
TIMES = np.exp(np.arange(-7, 32.3, _SPACING))


@dataclass(frozen=True)
class Medium:
    """The ground as a line sees it. Vectors and tensors have the two axes across the line."""

    capacity: Floats
    across: Floats  # the diffusivity
    along: Floats
    drift: Floats  # the velocity of heat

    @property
    def diffusivity(self) -> Floats:
        return np.asarray(np.sqrt(np.linalg.det(self.across)))


@functools.cache
def _fit() -> Floats:
    """From t × the response to a pulse at TIMES, the weights whose response to a step is nearest."""
    ones = np.tri(len(TIMES))
    integral = _SPACING * (ones - np.eye(len(TIMES)) / 2)
    # The fastest mode stands for all that is faster, and the last sample for the steady state.
    used = TIMES * RATES[0] > 3
    steps = np.vstack([-np.expm1(-np.outer(TIMES[used], RATES)), np.full(len(RATES), 100.0)])
    return np.asarray(
        np.linalg.pinv(steps, 1e-7) @ np.vstack([integral[used], 100 * integral[-1]])
    ).T


def weights(pulses: Floats) -> Floats:
    """From the response to a pulse of 1 J/m, with TIMES as the last axis."""
    return np.asarray((pulses * TIMES) @ _fit())


def gaussian(medium: Medium, offsets: Floats, spread: Floats) -> Floats:
    """The pulse of an endless line, at these offsets from it, if it is blurred by this covariance."""
    a, b, c = (
        spread[..., i, j, None] + 2 * medium.across[..., i, j, None] * TIMES
        for i, j in ((0, 0), (0, 1), (1, 1))
    )
    x, y = (offsets[..., i, None] - medium.drift[..., i, None] * TIMES for i in range(2))
    determinant = a * c - b * b
    shape = np.exp((2 * b * x * y - c * x * x - a * y * y) / (2 * determinant))
    return np.asarray(shape / (2 * np.pi * medium.capacity[..., None] * np.sqrt(determinant)))


def _round(medium: Medium, radius: Floats) -> tuple[Floats, Floats, Floats]:
    """In coordinates that make the ground isotropic: Fourier's numbers, the decay by the flow, and Pe/2.

    The hole is an ellipse there, and acts as a circle with the mean of its semi-axes (Peaceman, 1983).
    """
    delay = (radius * np.mean(np.linalg.eigvalsh(medium.across) ** -0.5, axis=-1)) ** 2
    scaled = np.linalg.solve(medium.across, medium.drift[..., None])[..., 0]
    decay = np.sum(scaled * medium.drift, axis=-1)[..., None] / 4
    return TIMES / delay[..., None], decay * TIMES, np.sqrt(decay * delay[..., None])


def _scale(medium: Medium) -> Floats:
    return 1 / (4 * np.pi * (medium.capacity * medium.diffusivity)[..., None] * TIMES)


def line(medium: Medium, radius: Floats) -> Floats:
    """The pulse of a moving line source, as the mean over a circle round it."""
    fourier, decay, peclet = _round(medium, radius)
    return np.asarray(
        _scale(medium) * np.exp(peclet - decay - 1 / (4 * fourier)) * special.i0e(peclet)
    )


@functools.cache
def _cylinder_table() -> tuple[Floats, Floats]:
    """Against ln Fo, the pulse at the wall of an empty hole over that of a line on its own axis."""
    logs, rates = np.arange(-25, 25, 0.05), np.exp(np.arange(-45, 30, 0.25))
    x, exposure = np.sqrt(rates), np.outer(np.exp(logs), rates)
    density = 4 / (np.pi * x) ** 2 / (special.j1(x) ** 2 + special.y1(x) ** 2)
    return logs, 0.25 * (exposure * np.exp(-exposure)) @ density


def cylinder(medium: Medium, radius: Floats) -> Floats:
    """The pulse at the wall of an empty hole. In a flow, it is scaled to the steady state of `line`."""
    fourier, decay, peclet = _round(medium, radius)
    peclet = np.maximum(peclet, 1e-12)
    still = np.interp(np.log(fourier), *_cylinder_table())
    scale = peclet * special.i0e(peclet) * special.k1e(peclet)
    return np.asarray(_scale(medium) * still * np.exp(-decay) * scale)


def overlap(medium: Medium, source: tuple[Floats, Floats], seen: tuple[Floats, Floats]) -> Floats:
    """What a source between two places on its line leaves of a pulse, as the mean between two others."""
    reach = 2 * np.sqrt(medium.along[..., None] * TIMES)

    def twice_integrated(distance: Floats) -> Floats:
        x = distance[..., None] / reach
        return np.asarray(x * special.erf(x) + np.expm1(-x * x) / np.sqrt(np.pi))

    (a, b), (c, d) = source, seen
    terms = sum(
        sign * twice_integrated(own)
        for sign, own in ((1, d - a), (-1, d - b), (-1, c - a), (1, c - b))
    )
    return np.asarray(terms * reach / (2 * (d - c))[..., None])
