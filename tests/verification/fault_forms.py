"""Closed forms and published answers for faults. SI units, tension positive."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve

# Berre and others (2021), case 1: the head at (x, 100 - x, 100 - x), by x.
BERRE_SINGLE = {10: 2.841, 20: 2.277, 30: 2.090, 50: 1.969, 70: 1.802, 80: 1.619, 90: 1.201}


def sneddon(x, a, p, E, nu):
    """The opening of the crack |x| < a under the net pressure p, or its slip under that shear."""
    return 4 * (1 - nu * nu) * p / E * np.sqrt(np.maximum(a * a - np.square(x), 0))


def penny(r, a, p, E, nu):
    return 2 / np.pi * sneddon(r, a, p, E, nu)


def cubic_law(s, p0, p1, gamma):
    """The pressure at the share s along a fracture of aperture b0 (1 + gamma p), and the flow over that with b0."""
    w0, w1 = (1 + gamma * p0) ** 4, (1 + gamma * p1) ** 4
    return ((w0 + s * (w1 - w0)) ** 0.25 - 1) / gamma, (w1 - w0) / (4 * gamma * (p1 - p0))


def gringarten(area, t, Q, C_f, C_rock, conductivity, spacing):
    """The share of the inlet's cooling in one of many parallel fractures, after sweeping this area.

    Gringarten, Witherspoon and Ohnishi (1975). The Laplace transform is inverted by a filtered series.
    """
    k = np.arange(200)
    weights = (-1.0) ** k * np.exp(-36 * (k / 200) ** 8) * np.where(k, 1, 0.5) * np.exp(11) / t
    s = (11 + 1j * np.pi * k) / t
    root, length = np.sqrt(s * C_rock / conductivity), 2 * conductivity * area / (C_f * Q)
    return weights @ np.real(np.exp(-length * root * np.tanh(root * spacing / 2)) / s)


@dataclass(frozen=True)
class DisplacedFault:
    """Jansen and Meulenbroek (2022), with the values of Novikov and others (2024). y is up.

    The fault is y = x tan(dip). The pressure changes in -b < y < a on the left, in -a < y < b on the
    right, and in |y| < b in the fault.
    """

    a: float = 75.0
    b: float = 150.0
    dip: float = np.radians(70)
    mu: float = 6.5e9
    nu: float = 0.15
    alpha: float = 0.9
    friction: float = 0.52
    depth: float = 3500.0
    weight: float = (0.85 * 2650 + 0.15 * 1020) * 9.81
    K0: float = 0.5  # horizontal over vertical effective stress
    p0: float = 35e6
    fluid_weight: float = 1020 * 9.81

    def tractions(self, y, dp):
        """The shear and the effective normal traction, before any slip."""
        s, c, z = np.sin(self.dip), np.cos(self.dip), y + 1e-9j
        C = (1 - 2 * self.nu) * self.alpha * dp / (2 * np.pi * (1 - self.nu))
        log = C * np.log(np.abs((z * z - self.a**2) / (z * z - self.b**2)))
        in_a, in_b = (np.angle((z - e) / (z + e)) / np.pi for e in (self.a, self.b))
        step = np.pi * C * (in_a + in_b)
        vertical = self.weight * (y - self.depth) + self.alpha * (self.p0 - self.fluid_weight * y)
        return (
            s * (s * log - c * step) + (self.K0 - 1) * vertical * s * c,
            self.alpha * dp * in_b
            - s * (c * log + s * step)
            + (self.K0 * s * s + c * c) * vertical,
        )

    def slip(self, dp, weakening=0.0):
        """Heights and the slip there, by dislocations. It is NaN once no stable slip exists.

        Friction falls by `weakening` for each metre of slip.
        """
        grade = np.sinh(np.linspace(0, 5, 150)) / np.sinh(5)
        y = np.r_[self.a * (1 - grade[::-1]), self.a + (1.2 * self.b - self.a) * grade[1:]]
        y = np.r_[-y[:0:-1], y]
        arc = y / np.sin(self.dip)
        h, d = np.diff(arc), np.abs(arc[:, None] - arc) + 1e-300
        K = d * d * (np.log(d) / 2 - 0.75) * self.mu / (2 * np.pi * (1 - self.nu))
        for _ in range(2):  # the energy of hat functions, whose second derivatives are point loads
            K = np.diff(np.diff(K) / h).T
        g, w = np.polynomial.legendre.leggauss(8)
        shear, normal = self.tractions(y[:-1, None] + np.diff(y)[:, None] * (1 + g) / 2, dp)
        drive, grip = (
            (h * (v @ (w * (1 + g))))[:-1] / 4 + (h * (v @ (w * (1 - g))))[1:] / 4
            for v in (shear + self.friction * normal, normal)
        )
        K += np.diag(weakening * grip)
        slip, slides = np.zeros(len(drive)), np.zeros(len(drive), bool)
        while (new := ~slides & (drive > K @ slip)).any():
            slides |= new
            try:
                slip[slides] = solve(K[np.ix_(slides, slides)], drive[slides], assume_a="pos")
            except np.linalg.LinAlgError:
                return y, y * np.nan
        return y, np.r_[0, slip, 0]
