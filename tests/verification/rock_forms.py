"""Closed forms for rock that yields and creeps.

SI units, with angles in degrees. Tension is positive, and a load P > 0 compresses. In tests on one
element, p, q and the axial strain are positive in compression, as in the laboratory.
"""

import numpy as np
from scipy.integrate import quad


def _sin_cos(angle):
    return np.sin(np.radians(angle)), np.cos(np.radians(angle))


def triaxial_strength(P, cohesion, phi):
    """|Axial - radial| stress at failure under the cell pressure P: in compression, and in extension
    for Mohr-Coulomb and for the Drucker-Prager cone through its corners of compression."""
    s, c = _sin_cos(phi)
    q = 2 * (P * s + cohesion * c)
    return q / (1 - s), q / (1 + s), q / (1 + s / 3)


def drained_triaxial(strain, P, E, nu, cohesion, phi, psi, hardening=0.0):
    """Compression of Mohr-Coulomb rock, or of that cone. Returns q and the gain in volume.

    `hardening` is the rise of the cone's q at p = 0 with the plastic shear strain (work conjugate to q).
    """
    strain = np.asarray(strain, float)
    F, D = (6 * _sin_cos(x)[0] / (3 - _sin_cos(x)[0]) for x in (phi, psi))
    peak, slope = triaxial_strength(P, cohesion, phi)[0], hardening / (1 - F / 3)
    shear = np.maximum(strain - peak / E, 0) / (1 - D / 3 + slope / E)
    q = np.minimum(E * strain, peak + slope * shear)
    return q, D * shear - (1 - 2 * nu) * q / E


def undrained_cam_clay(ratio, p0, pc, M, kappa, lam, mu):
    """Modified Cam-clay at constant volume and cell pressure, once it yields at q/p = M sqrt(pc/p0 - 1).

    `ratio` = q/p goes from there to M, the critical state. kappa and lam are slopes of the volumetric
    strain over ln p. Returns the effective p, the excess pore pressure and the axial strain.
    """
    x, x0, plastic = np.asarray(ratio, float) / M, np.sqrt(pc / p0 - 1), 1 - kappa / lam
    p = p0 * (pc / p0 / (1 + x * x)) ** plastic
    flow = np.log((1 + x) * (1 - x0) / ((1 - x) * (1 + x0))) - 2 * (np.arctan(x) - np.arctan(x0))
    return p, p0 + M * x * p / 3 - p, M * x * p / (3 * mu) + kappa * plastic / M * flow


def burgers(t, mu, eta, mu_kelvin, eta_kelvin):
    """In shear: the engineering strain under a unit stress, and the stress under a unit strain."""
    rate = mu_kelvin / eta_kelvin
    r1, r2 = -np.roots([1, rate + mu / eta + mu / eta_kelvin, rate * mu / eta])
    return (
        1 / mu + t / eta - np.expm1(-rate * t) / mu_kelvin,
        mu * ((rate - r1) * np.exp(-r1 * t) - (rate - r2) * np.exp(-r2 * t)) / (r2 - r1),
    )


def maxwell_oedometer(t, P, Kd, mu, eta):
    """Confined block, viscous in shear, under P. Returns the lateral pressure and the axial strain."""
    M = Kd + 4 * mu / 3
    q = 2 * mu / M * P * np.exp(-mu * Kd * t / (eta * M))
    return P - q, (P - 2 * q / 3) / Kd


def norton_cavity(r, a, b, P, P_in, A, n, dim=2):
    """Steady creep of a cylinder (dim 2) or sphere (3), a < r < b, at the equivalent rate A sigma_Mises^n.

    Returns the stresses rr and hoop and the radial velocity. b may be infinite.
    """
    r = np.asarray(r, float)
    shape, load = (a / r) ** (dim / n), (P - P_in) / (1 - (a / b) ** (dim / n))
    rr, difference = -P_in - load * (1 - shape), load * shape * dim / (n * (dim - 1))
    mises, flow = (np.sqrt(0.75), np.sqrt(0.75)) if dim == 2 else (1.0, 0.5)
    return rr, rr - difference, -np.sign(load) * flow * A * r * np.abs(mises * difference) ** n


def salencon(r, a, P, P_in, mu, nu, cohesion, phi, psi, axial_yield=True):
    """Perfectly plastic Mohr-Coulomb rock, phi > 0. Returns the plastic radius, stresses rr and hoop, u_r.

    The axial stress starts at -P too. Salencon lets it exceed the hoop stress (axial_yield=False); a law
    in three dimensions yields there as well, which changes u_r but not the stresses in the plane.
    """
    N, N_psi = ((1 + _sin_cos(x)[0]) / (1 - _sin_cos(x)[0]) for x in (phi, psi))
    H = cohesion / np.tan(np.radians(phi))
    R = a * max(2 / (N + 1) * (P + H) / (P_in + H), 1) ** (1 / (N - 1))

    def relief(x):  # changes of the radial and hoop stress in the plastic zone
        radial = (P_in + H) * (x / a) ** (N - 1)
        return P + H - radial, P + H - N * radial

    def source(x):  # flow keeps the plastic strain rr + N_psi (hoop + axial) at zero
        rr, hoop = relief(x)
        axial = max(nu * (rr + hoop), hoop if axial_yield else -np.inf)
        return x**N_psi * (
            rr + N_psi * (hoop + axial) - nu / (1 + nu) * (1 + 2 * N_psi) * (rr + hoop + axial)
        )

    edge = relief(R)[0]
    if r >= R:
        return R, edge * (R / r) ** 2 - P, -edge * (R / r) ** 2 - P, -edge * R * R / (2 * mu * r)
    u = -(edge * R ** (N_psi + 1) + quad(source, r, R)[0]) / (2 * mu * r**N_psi)
    return R, relief(r)[0] - P, relief(r)[1] - P, u
