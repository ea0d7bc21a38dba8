"""Closed forms for boreholes. A response is the rise in temperature for 1 W/m from t = 0."""

import itertools

import numpy as np
from scipy.integrate import quad
from scipy.special import erf, kve

# Beier, Smith and Spitler (2011), as the IBPSA Modelica library keeps them: by hour, inlet and outlet in °C.
BEIER = {
    5: (35.122, 33.817),
    10: (36.700, 35.394),
    20: (37.944, 36.611),
    30: (38.511, 37.250),
    40: (38.983, 37.739),
    50: (39.267, 38.017),
}


def finite_line(r, t, length, depth, k, capacity):
    """The mean along a parallel line, under a surface that is held (Claesson and Javed, 2011)."""

    def integrand(log):
        s = np.exp(log)
        x = s * np.array([length, length + 2 * depth, 2 * length + 2 * depth, 2 * depth])
        ends = (x * erf(x) + np.expm1(-x * x) / np.sqrt(np.pi)) @ [2, 2, -1, -1]
        return np.exp(-((r * s) ** 2)) / (2 * length * s) * ends

    low = -np.log(4 * k / capacity * t) / 2
    return quad(integrand, low, max(low, np.log(8 / r)), limit=200)[0] / (2 * np.pi * k)


def field(places, radius, t, *ground):
    """The mean wall of equal boreholes with equal loads."""
    places = np.asarray(places, float)
    distances = np.maximum(np.linalg.norm(places[:, None] - places, axis=2), radius)
    distinct, counts = np.unique(distances.round(9), return_counts=True)
    return counts @ [finite_line(r, t, *ground) for r in distinct] / len(places)


def inverted(transform, t, nodes=20):
    """Talbot's method, on the fixed contour of Abate and Valkó (2004)."""
    angles = np.pi * np.arange(1, nodes) / nodes
    cotangents, r = 1 / np.tan(angles), 2 * nodes / (5 * t)
    s = r * angles * (cotangents + 1j)
    slopes = 1 + 1j * (angles + (angles * cotangents - 1) * cotangents)
    first = np.exp(r * t) * transform(r + 0j) / 2
    return r / nodes * (first + np.sum(np.exp(s * t) * transform(s) * slopes)).real


def hole(s, radius, k, capacity):
    """The transform of the temperature at a hole's wall, over that of the heat through it."""
    x = radius * np.sqrt(s * capacity / k)
    return kve(0, x) / (2 * np.pi * k * x * kve(1, x))


def moving_line(x, y, t, along, across, capacity, carried):
    """In a flow along x that carries this much for each kelvin, with two conductivities."""

    def pulse(log):
        age = np.exp(log)
        squares = (x - carried / capacity * age) ** 2 / along + y**2 / across
        return np.exp(-capacity * squares / (4 * age))

    edges = np.linspace(-3, np.log(t), 12)
    whole = sum(quad(pulse, a, b)[0] for a, b in itertools.pairwise(edges))
    return whole / (4 * np.pi * np.sqrt(along * across))


def multipole(pipes, r_pipe, radius, grout, rock, pipe_resistance, order=3):
    """R in fluid - wall = R × heat, for pipes at x + iy (Claesson and Hellström, 2011), by collocation."""
    at, turn = np.asarray(pipes, complex), np.exp(2j * np.pi * np.arange(64) / 64)
    n, contrast = len(at), (grout - rock) / (grout + rock)
    orders, parts = range(1, order + 1), (np.real, np.imag)

    def fields(rho):
        z = (at[:, None] + rho * turn)[..., None]
        near, image = z - at, radius**2 - z.conj() * at
        line = np.log(radius / abs(near)) + contrast * np.log(radius**2 / abs(image))
        poles = [(r_pipe / near) ** j + contrast * (r_pipe * z.conj() / image) ** j for j in orders]
        return np.array([line / (2 * np.pi * grout)] + [part(p) for p in poles for part in parts])

    slope = (fields(r_pipe * (1 + 1e-5)) - fields(r_pipe * (1 - 1e-5))) / 2e-5
    fluid = fields(r_pipe) - 2 * np.pi * grout * pipe_resistance * slope
    tests = [np.ones(64)] + [part(turn**j) for j in orders for part in parts]
    matrix = np.einsum("ik,jpkq->ipjq", tests, fluid).reshape(n * len(tests), -1) / 64
    return np.linalg.inv(np.linalg.inv(matrix)[:n, :n])
