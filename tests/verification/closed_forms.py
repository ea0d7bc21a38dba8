"""Closed-form benchmarks for thermo-poroelasticity.

Everything is written in the coefficients of the model

    a0 T_t - b0 p_t + beta div u_t - cf grad T.(K grad p) - div(Theta grad T) = H
    c0 p_t - b0 T_t + alpha div u_t - div(K grad p) = g
    sigma = 2 mu eps + lam div u I - alpha p I - beta T I

SI units; tension positive; T, p, u are changes from the initial state; a load P > 0
compresses.  Positions may be arrays; the time t is a scalar > 0.

feedback=True solves the heat equation as written above.  feedback=False drops
"- b0 p_t + beta div u_t" from it, as OpenGeoSys and the classical solutions do.

Checked against formulas or results of OpenGeoSys, GOLEM, GEOS and PyLith; heated_half_space
and the feedback=True branches only by putting them back into the equations.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import erfc, erfcx, exp1
from scipy.stats import gamma


@dataclass(frozen=True)
class Material:
    lam: float = 0.0
    mu: float = 0.0
    alpha: float = 0.0
    c0: float = 0.0
    K: float = 0.0  # mobility = permeability / viscosity
    a0: float = 0.0
    b0: float = 0.0
    beta: float = 0.0
    cf: float = 0.0
    Theta: float = 0.0
    T_ref: float = 1.0  # the heat equation is the energy balance divided by T_ref

    @property
    def M(self):  # oedometric modulus
        return self.lam + 2 * self.mu

    @property
    def Kd(self):  # drained bulk modulus (the 3D one, also in plane strain)
        return self.lam + 2 * self.mu / 3

    @property
    def S(self):  # storage under uniaxial strain
        return self.c0 + self.alpha**2 / self.M


def from_physical(
    *,
    E,
    nu,
    porosity,
    permeability,
    viscosity,
    biot=1.0,
    fluid_compressibility=0.0,
    fluid_expansivity=0.0,
    solid_linear_expansivity=0.0,
    rho_f=0.0,
    cp_f=0.0,
    rho_s=0.0,
    cp_s=0.0,
    conductivity=0.0,
    T_ref=293.15,
):
    """Physical inputs -> model coefficients (docs/method.md).

    fluid_expansivity is volumetric, the solid's is linear; conductivity is the mixture's.
    """
    Kd = E / (3 * (1 - 2 * nu))
    return Material(
        lam=E * nu / ((1 + nu) * (1 - 2 * nu)),
        mu=E / (2 * (1 + nu)),
        alpha=biot,
        c0=porosity * fluid_compressibility + (biot - porosity) * (1 - biot) / Kd,
        K=permeability / viscosity,
        a0=(porosity * rho_f * cp_f + (1 - porosity) * rho_s * cp_s) / T_ref,
        b0=porosity * fluid_expansivity + (biot - porosity) * 3 * solid_linear_expansivity,
        beta=3 * Kd * solid_linear_expansivity,
        cf=rho_f * cp_f / T_ref,
        Theta=conductivity / T_ref,
        T_ref=T_ref,
    )


# ---------------------------------------------------------------- poroelasticity
def _slab(z, tau):
    """Unit initial value decaying in 0 < z < 1, sealed at z = 0, zero at z = 1.

    Returns the value and its integral from 0 to z.
    """
    n = np.arange(int(min(2e5, 10 + 2.0 / np.sqrt(tau))))
    k = (n + 0.5) * np.pi
    w = 2 * (-1.0) ** n / k * np.exp(-k * k * tau)
    kz = np.multiply.outer(np.asarray(z, float), k)
    return np.cos(kz) @ w, np.sin(kz) @ (w / k)


def terzaghi(z, t, m, h, P):
    """Column fixed and sealed at z = 0, drained and loaded at z = h.  Returns p, u_z."""
    z = np.asarray(z, float)
    p0 = m.alpha * P / (m.M * m.S)
    f, F = _slab(z / h, m.K * t / (m.S * h * h))
    return p0 * f, (m.alpha * p0 * h * F - P * z) / m.M


def _roots(f, width, tau):
    n = int(min(5000, 10 + 2.0 / np.sqrt(tau)))
    return np.array(
        [brentq(f, max(i * np.pi, 1e-3), i * np.pi + width, xtol=1e-14) for i in range(n)]
    )


def mandel(x, y, t, m, a, P):
    """Quarter slab under a rigid plate, mean load P, drained at x = a.  Returns p, u_x, u_y."""
    x = np.asarray(x, float)
    d = m.M**2 - m.lam**2
    w = (2 * m.mu * m.alpha) ** 2 / (m.M * d * m.S)
    tau = m.K * t / (m.S * a * a)
    k = _roots(lambda k: (1 + w) * k * np.cos(k) - w * np.sin(k), np.pi / 2, tau)
    A = 2 * m.mu * m.alpha * P / (d * m.S) * 2 * np.exp(-k * k * tau) / (w / np.cos(k) ** 2 - 1 - w)
    kx = np.multiply.outer(x / a, k)
    p = (np.cos(kx) / np.cos(k) - 1) @ A
    p_int = a * (np.sin(kx) / (k * np.cos(k))) @ A - x * A.sum()
    eps_y = (2 * m.mu * m.alpha * A.sum() / w - P * m.M) / d
    return p, (m.alpha * p_int - m.lam * eps_y * x) / m.M, eps_y * np.asarray(y, float)


def cryer(r, t, m, R, P):
    """Drained sphere under the surface pressure P.  Returns p(r) and the surface's u_r."""
    w = 4 * m.mu * m.alpha**2 / (3 * m.M * m.Kd * m.S)
    tau = m.K * t / (m.S * R * R)
    k = _roots(lambda k: ((1 + w) * k * k - 3 * w) * np.sin(k) + 3 * w * k * np.cos(k), np.pi, tau)
    slope = 3 * w * (1 / np.sin(k) ** 2 - 1 / (k * np.tan(k))) - 2 * (1 + w)
    A = m.alpha * P / (m.Kd * m.S) * 2 * np.exp(-k * k * tau) / slope
    kr = np.multiply.outer(np.asarray(r, float) / R, k)
    p = (k * np.sinc(kr / np.pi) / np.sin(k) - 1) @ A
    return p, R * (m.alpha * A.sum() / w - P) / (3 * m.Kd)


def theis(r, t, K, S, Q, h):
    """Pressure change round a line source of Q m^3/s (> 0 injects) in a layer of thickness h."""
    return Q / (4 * np.pi * K * h) * exp1(np.asarray(r, float) ** 2 * S / (4 * K * t))


# --------------------------------------------- thermo-poroelasticity, no advection
def _modes(m, feedback):
    """With div u = (alpha p + beta T)/M + const, y = (T, p) obeys A y_t = diag(Theta, K) lap y.

    Returns A, the two diffusivities (assumed distinct) and the eigenvectors (columns).
    """
    x = m.alpha * m.beta / m.M - m.b0
    A = np.array([[m.a0 + m.beta**2 / m.M, x] if feedback else [m.a0, 0.0], [x, m.S]])
    s, V = np.linalg.eig(A / np.array([[m.Theta], [m.K]]))
    return A, 1 / s.real, V.real


def point_heat_source(r, t, m, Q, feedback=False):
    """Source of Q watt in the full space (Booker-Savvidou if alpha = 1, c0 = 0, no feedback).

    Returns T, p, u_r and the effective stresses (sigma + alpha p I) rr and hoop.
    """
    r = np.asarray(r, float)
    _, D, V = _modes(m, feedback)
    B = V * np.linalg.solve(V, [Q / (m.T_ref * m.Theta * 4 * np.pi), 0.0])
    e = np.multiply.outer(1 / (2 * np.sqrt(D * t)), r)
    T, p = np.tensordot(B, erfc(e) / r, 1)
    # (1/r^2) * integral from 0 to r of s erfc(s / 2 sqrt(D t)) ds
    g = erfc(e) / 2 + (1 - erfc(e)) / (4 * e * e) - np.exp(-e * e) / (2 * np.sqrt(np.pi) * e)
    u = np.tensordot(np.array([m.beta, m.alpha]) @ B / m.M, g, 1)
    ev = (m.alpha * p + m.beta * T) / m.M
    iso = m.lam * ev - m.beta * T
    return T, p, u, iso + 2 * m.mu * (ev - 2 * u / r), iso + 2 * m.mu * u / r


def heated_half_space(x, t, m, dT, feedback=False):
    """McTigue: x > 0, surface drained, free of traction, held at dT.  Returns T, p, u_x (0 at infinity)."""
    _, D, V = _modes(m, feedback)
    B = V * np.linalg.solve(V, [dT, 0.0])
    L = 2 * np.sqrt(D * t)
    e = np.multiply.outer(1 / L, np.asarray(x, float))
    T, p = np.tensordot(B, erfc(e), 1)
    tail = np.exp(-e * e) / np.sqrt(np.pi) - e * erfc(e)
    return T, p, -np.tensordot(np.array([m.beta, m.alpha]) @ B * L / m.M, tail, 1)


def undrained_heating(m, dT, free_axes=3, P=0.0):
    """Sealed block heated uniformly by dT; `free_axes` (0..3) axes carry the pressure P, the rest rollers.

    Returns p, div u, and the time integral of H that the full heat equation needs to reach dT.
    """
    C = free_axes / (free_axes * m.lam + 2 * m.mu)  # div u = C (alpha p + beta T - P)
    p = (m.b0 * dT - m.alpha * C * (m.beta * dT - P)) / (m.c0 + m.alpha**2 * C)
    ev = C * (m.alpha * p + m.beta * dT - P)
    return p, ev, m.a0 * dT - m.b0 * p + m.beta * ev


# ------------------------------------------------------------------ heat advection
def ogata_banks(x, t, v, D):
    """(T - T_0)/(T_in - T_0) for T_t + v T_x = D T_xx; v = cf q / a0, D = Theta / a0, q the Darcy flux."""
    x, L = np.asarray(x, float), 2 * np.sqrt(D * t)
    a = (x - v * t) / L
    return 0.5 * (erfc(a) + np.exp(-a * a) * erfcx((x + v * t) / L))


def doublet_breakthrough_time(L, h, Q, C_f, C_aquifer):
    """Gringarten-Sauty without conduction: wells L apart, rate Q, thickness h."""
    return np.pi * L * L * h * C_aquifer / (3 * Q * C_f)


def doublet_produced_fraction(t, t_b):
    """(T_prod - T_0)/(T_in - T_0): the share of stream tubes whose front has arrived."""
    if t <= t_b * (1 + 1e-6):
        return 0.0

    def late(a):
        return 3 * (np.sin(a) - a * np.cos(a)) / np.sin(a) ** 3 - t / t_b

    return brentq(late, 1e-3, np.pi - 1e-6) / np.pi


def after_backward_euler(f, n, dt):
    """What n backward-Euler steps of size dt give on an infinitely fine mesh.

    For a linear problem whose data are switched on at t = 0 and then held, this is the exact
    solution f(t) averaged over a Gamma(n, dt) distribution of t.  It separates the time error
    of a computed result from its space error.  The quadrature is meant for n >= 5.
    """
    lo, hi = gamma.ppf([1e-10, 1 - 1e-10], n)
    s, w = np.polynomial.legendre.leggauss(80)
    s = lo + (s + 1) * (hi - lo) / 2
    return sum(
        wi * np.array(f(si * dt))
        for si, wi in zip(s, w * (hi - lo) / 2 * gamma.pdf(s, n), strict=True)
    )


# ------------------------------------------------- materials of the classical benchmarks
TERZAGHI = Material(lam=2.0, mu=3.0, alpha=0.6, c0=0.0625, K=1.5)
MANDEL = Material(lam=0.5, mu=0.75, alpha=0.6, c0=0.2125, K=1.5)
CRYER = Material(lam=20e9, mu=30e9, alpha=0.6, c0=6.25e-12, K=1.5e-10)
CLAY = from_physical(
    E=5e9,
    nu=0.3,
    porosity=0.16,
    permeability=2e-20,
    viscosity=1e-3,
    fluid_expansivity=4e-4,
    solid_linear_expansivity=1.5e-5,
    rho_f=999.1,
    cp_f=4280.0,
    rho_s=2290.0,
    cp_s=917.654,
    conductivity=0.16 * 0.6 + 0.84 * 1.838,
    T_ref=273.15,
)
