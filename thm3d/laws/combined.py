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
from thm3d.laws.invariants import scaled, size, times
from thm3d.laws.mandel import isotropic
from thm3d.laws.plastic import Return

_ITERATIONS, _HALVINGS, _SETTLED = 60, 6, 1e-11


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
    count = len(trial)
    reference = isotropic(mu, bulk)
    relative = reference @ compliance
    target = times(relative, trial)
    result = Return(
        np.full((count, 6), np.nan),
        np.full((count, 6), np.nan),
        np.zeros(count, bool),
        np.full((count, 6, 6), np.nan),
    )

    def tried(rows: Ints, tau: Floats) -> tuple[Return, Floats, Floats]:
        """The law's return, the residual as a stress, and its slope with the returned stress."""
        own, slope = law(rows, tau), relative[rows] - np.eye(6)
        residual = times(slope, own.stress) + tau - target[rows]
        if creep:
            strain, tangent = creep[rows].strain(own.stress)
            residual += scaled(strain, 2 * mu[rows], 0 * mu[rows])
            slope += 2 * mu[rows, None, None] * tangent
        return own, residual, slope

    rows, base, step = np.arange(count), guess.copy(), np.zeros((count, 6))
    worst, halvings = np.full(count, np.inf), np.zeros(count, int)
    for _ in range(_ITERATIONS):
        tau = base[rows] - 0.5 ** halvings[rows, None] * step[rows]
        tau = np.where(np.isfinite(tau), tau, guess[rows])
        own, residual, slope = tried(rows, tau)
        error, jacobian = size(residual), np.eye(6) + slope @ own.tangent
        done = error <= _SETTLED * (size(target[rows]) + size(own.stress))
        found = rows[done]
        result.stress[found], result.flow[found] = own.stress[done], own.flow[done]
        result.yields[found] = own.yields[done]
        result.tangent[found] = own.tangent[done] @ _solved(jacobian[done], relative[found])

        # At a kink no short step may help. One is then taken all the same, to cross it.
        moves = ~done & ((error < worst[rows]) | (halvings[rows] >= _HALVINGS))
        moved = rows[moves]
        halvings[rows] += 1
        base[moved], worst[moved], halvings[moved] = tau[moves], error[moves], 0
        step[moved] = _solved(jacobian[moves], residual[moves, :, None])[:, :, 0]
        rows = rows[~done]
        if not len(rows):
            break
    return result


def _solved(matrices: Floats, right: Floats) -> Floats:
    """NaN for a singular matrix, which must not stop the others."""
    try:
        return np.asarray(np.linalg.solve(matrices, right), float)
    except np.linalg.LinAlgError:
        regular = (np.abs(np.linalg.det(matrices)) > 0)[:, None, None]
        solved = np.linalg.solve(np.where(regular, matrices, np.eye(6)), right)
        return np.where(regular, solved, np.nan)
