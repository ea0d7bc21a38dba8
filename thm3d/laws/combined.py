"""A law for isotropic elasticity, in series with another elasticity and with creep.

The law is given a trial stress τ, and returns the stress σ and an inelastic strain S₀ (τ - σ), where S₀ is
the compliance that it takes the rock to have. Newton's method finds the τ at which the strains add up:

    S σ + creep(σ) + S₀ (τ - σ) = S trial

So the law still deals with its own corners, and the result does not depend on S₀.
"""

from collections.abc import Callable

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.laws.creep import Creep
from thm3d.laws.invariants import size, times
from thm3d.laws.mandel import isotropic
from thm3d.laws.plastic import Return

_ITERATIONS, _HALVINGS, _SETTLED = 25, 4, 1e-11
_SWEEPS = (0, 10, 30, 100, 300)  # before each attempt of Newton's
_IDENTITY = np.eye(6)


def in_series(
    law: Callable[[Ints, Floats], Return],
    mu: Floats,
    bulk: Floats,
    compliance: Floats,
    creep: Creep | None,
    trial: Floats,
    guess: Floats,
) -> Return:
    """`law` takes points and their τ, and has the moduli `mu` and `bulk`. NaN where there is no solution."""
    series = _Series(law, mu, isotropic(mu, bulk) @ compliance, creep, trial)
    rows, tau = np.arange(len(trial)), guess.copy()
    for sweeps in _SWEEPS:
        for _ in range(sweeps):
            tau[rows] = series.swept(rows, tau[rows])
        series.newton(rows, tau[rows])
        rows = rows[np.isnan(series.result.stress[rows, 0]) & np.isfinite(size(tau[rows]))]
        if not len(rows):
            break
    return series.result


class _Series:
    """The equation is multiplied by the law's stiffness, so that its residual is a stress."""

    def __init__(
        self,
        law: Callable[[Ints, Floats], Return],
        mu: Floats,
        relative: Floats,
        creep: Creep | None,
        trial: Floats,
    ) -> None:
        self.law, self.mu, self.relative, self.creep = law, mu, relative, creep
        self.target, count = times(relative, trial), len(trial)
        self.result = Return(
            np.full((count, 6), np.nan),
            np.full((count, 6), np.nan),
            np.zeros(count, bool),
            np.full((count, 6, 6), np.nan),
        )

    def tried(self, rows: Ints, tau: Floats) -> tuple[Return, Floats, Floats]:
        """The law's return, the residual, and its slope with the returned stress."""
        own = self.law(rows, np.where(np.isfinite(tau), tau, 0))
        slope = self.relative[rows] - _IDENTITY
        residual = times(slope, own.stress) + tau - self.target[rows]
        if self.creep:
            (strain, tangent), shear = self.creep[rows].strain(own.stress), 2 * self.mu[rows]
            residual += shear[:, None] * strain
            slope += shear[:, None, None] * tangent
        return own, residual, slope

    def swept(self, rows: Ints, tau: Floats) -> Floats:
        """A step of Douglas and Rachford's. It is slow, but is not trapped at corners as Newton's can be."""
        _, residual, slope = self.tried(rows, tau)
        return tau - _solved(2 * _IDENTITY + slope, residual[:, :, None])[:, :, 0]

    def newton(self, rows: Ints, base: Floats) -> None:
        """Fills in the result where it converges."""
        step, last, halvings = 0 * base, np.full(len(rows), np.inf), np.zeros(len(rows), int)
        for _ in range(_ITERATIONS):
            tau = base - 0.5 ** halvings[:, None] * step
            own, residual, slope = self.tried(rows, tau)
            error, jacobian = size(residual), _IDENTITY + slope @ own.tangent
            done = error <= _SETTLED * (size(self.target[rows]) + size(own.stress))
            found, result = rows[done], self.result
            result.stress[found], result.flow[found] = own.stress[done], own.flow[done]
            result.yields[found] = own.yields[done]
            result.tangent[found] = own.tangent[done] @ _solved(
                jacobian[done], self.relative[found]
            )
            if done.all():
                return

            # At a kink no short step may help. One is then taken all the same, to cross it.
            moves = ~done & ((error < last) | (halvings >= _HALVINGS))
            halvings += 1
            base[moves], last[moves], halvings[moves] = tau[moves], error[moves], 0
            step[moves] = _solved(jacobian[moves], residual[moves, :, None])[:, :, 0]
            rows, base, step, last, halvings = (
                each[~done] for each in (rows, base, step, last, halvings)
            )


def _solved(matrices: Floats, right: Floats) -> Floats:
    """NaN for a singular matrix, which must not stop the others."""
    try:
        return np.asarray(np.linalg.solve(matrices, right), float)
    except np.linalg.LinAlgError:
        regular = (np.abs(np.linalg.det(matrices)) > 0)[:, None, None]
        solved = np.linalg.solve(np.where(regular, matrices, _IDENTITY), right)
        return np.where(regular, solved, np.nan)
