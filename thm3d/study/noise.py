"""How large the errors of measurements may be, and how alike their neighbours, judged from residuals.

The errors are taken as independent ones plus ones whose correlation decays from row to row. Every
pair of share and length counts by its restricted likelihood, so that doubt about them is kept too.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from thm3d.arrays import Floats

_SHARES = (0.05, 0.2, 0.5, 0.8, 0.95, 1.0)  # of the variance, that is correlated
_LENGTHS = 12  # from one row to the whole curve


@dataclass(frozen=True)
class Noise:
    """Candidates for the covariance of Jᵀe, where e are the errors and J is the Jacobian."""

    chances: Floats
    covariances: Floats  # (candidate, input, input)
    freedom: float

    def draws(self, count: int, rng: np.random.Generator) -> Floats:
        values, vectors = np.linalg.eigh(self.covariances)
        roots = vectors * np.sqrt(np.maximum(values, 0))[:, None]
        picks = rng.choice(len(self.chances), count, p=self.chances)
        normal = np.einsum("kij,kj->ki", roots[picks], rng.normal(size=(count, roots.shape[1])))
        return np.asarray(normal * np.sqrt(self.freedom / rng.chisquare(self.freedom, (count, 1))))


def independent(variance: float, freedom: float, jacobian: Floats) -> Noise:
    return Noise(np.ones(1), variance * (jacobian.T @ jacobian)[None], freedom)


def correlated(residuals: Floats, jacobian: Floats) -> Noise:
    count = len(residuals)
    basis = linalg.orth(jacobian / np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300), 1e-4)
    columns, freedom = np.column_stack([basis, residuals]), count - basis.shape[1]
    pairs = [(0.0, 0.0)] + [
        (share, math.exp(-1 / length))
        for length in np.geomspace(1, count, _LENGTHS)
        for share in _SHARES
    ]
    likelihoods, covariances = [], []
    for share, rho in pairs:
        solved, determinant = _solve(columns, share, rho)
        gram = columns.T @ solved
        own, cross = gram[:-1, :-1], gram[:-1, -1]
        squares = max(gram[-1, -1] - cross @ np.linalg.solve(own, cross), 1e-300)
        likelihoods.append(-(determinant + np.linalg.slogdet(own)[1] + freedom * np.log(squares)))
        ahead = signal.lfilter([1], [1, -rho], jacobian, axis=0)
        lagged, plain = jacobian.T @ ahead, jacobian.T @ jacobian
        covariances.append(squares / freedom * (plain + share * (lagged + lagged.T - 2 * plain)))
    chances = np.exp((np.array(likelihoods) - max(likelihoods)) / 2)
    chances[0] *= len(pairs) - 1  # beforehand, independence is as likely as all the rest
    return Noise(chances / chances.sum(), np.array(covariances), freedom)


def _solve(columns: Floats, share: float, rho: float) -> tuple[Floats, float]:
    """With (1 - share) I + share R, where Rᵢⱼ = ρ^|i - j| has a tridiagonal inverse Q; and its log det."""
    count = len(columns)
    bands = np.array([np.full(count, -rho), np.full(count, 1 + rho**2)])
    bands[1, [0, -1]] = 1
    bands /= 1 - rho**2
    product = bands[1][:, None] * columns
    product[1:] += bands[0, 0] * columns[:-1]
    product[:-1] += bands[0, 0] * columns[1:]
    factor = linalg.cholesky_banded((1 - share) * bands + [[0], [share]])
    determinant = (count - 1) * math.log(1 - rho**2) + 2 * np.log(factor[1]).sum()
    return linalg.cho_solve_banded((factor, False), product), float(determinant)
