"""Modified Cam-clay. Here p and the preconsolidation pressure are positive in compression.

Flow takes ln(2 p / preconsolidation) from its trial value towards zero, the critical state. The share of
that way which a step goes is the one unknown. It lies between 0 and 1, on the wet side and on the dry.
"""

import numpy as np

from thm3d.arrays import Floats, Ints
from thm3d.laws import plastic
from thm3d.laws.invariants import principal, radial_tangent, split
from thm3d.laws.mandel import UNIT
from thm3d.laws.plastic import ROUNDING, Objections, Parameters, Points, Return
from thm3d.laws.roots import rising_root


def returned(at: Points, trial: Floats) -> Return:
    given = at.parameters
    slope, swelling = given["critical_state_slope"], given["swelling_slope"]
    hardens = swelling / given["compression_slope"]
    mean, deviator, mises = split(trial)
    start, consolidated = -at.rest[:, :3].mean(axis=1), _preconsolidation(given, at.memory)
    # The trial is linear in the strain, and so stands for it.
    wetness = np.log(2 * start / consolidated) - (mean + start) / (at.bulk * swelling)
    firmness = slope**2 / (6 * at.mu * swelling * (1 - hardens))

    def state(share: Floats, rows: Ints | slice) -> tuple[Floats, Floats, Floats]:
        """ln p, the share of the deviator that is kept, and the excess over the yield surface.

        Each has four rows: its value, and its slopes with the share, the wetness and the Mises stress.
        """
        wet, q, zero = wetness[rows], mises[rows], np.zeros(len(share))
        gone = np.stack([share * wet, wet, share, zero])
        left = np.stack([(1 - share) * wet, -wet, 1 - share, zero])
        grown = hardens[rows] * gone
        grown[0] += np.log(consolidated[rows])
        log_p = grown + left
        log_p[0] -= np.log(2)
        log_ratio, its_slope = _log_exprel(left[0])
        firm = firmness[rows] * np.exp(grown[0] + log_ratio)
        whole = 1 - share + share / firm
        kept = share * (1 - share) / (firm * whole**2) * (grown + its_slope * left)
        kept[0] = (1 - share) / whole
        kept[1] -= 1 / (firm * whole**2)
        unit = np.exp(-log_p[0]) / slope[rows]
        ratio = q * unit * (kept - kept[0] * log_p)
        ratio[0], ratio[3] = q * unit * kept[0], unit * kept[0]
        norm = np.hypot(1, ratio[0])
        excess = left + 2 * (ratio[0] / norm) * (ratio / norm)
        excess[0] = left[0] + 2 * np.log(norm) - np.log(2)
        return log_p, kept, excess

    share = np.zeros(len(trial))
    yields = state(share, slice(None))[2][0] > ROUNDING
    flowing = np.flatnonzero(yields)

    def inside(share: Floats, rows: Ints) -> tuple[Floats, Floats]:
        excess = state(share, flowing[rows])[2]
        return -excess[0], -excess[1]

    share[flowing] = rising_root(inside, share[flowing], share[flowing], share[flowing] + 1)
    log_p, kept, excess = state(share, slice(None))
    moves = np.where(yields, -excess[2:] / excess[1], 0)
    p, by_mean = np.exp(log_p[0]), -1 / (at.bulk * swelling)
    of_mean, of_mises = -p * (log_p[2:] + log_p[1] * moves), mises * (kept[2:] + kept[1] * moves)
    tangent = radial_tangent(
        deviator,
        mises,
        kept[0],
        (of_mean[0] * by_mean, of_mean[1]),
        (of_mises[0] * by_mean, of_mises[1] + kept[0]),
    )
    compaction = share * wetness * swelling * (1 - hardens)
    flow = ((1 - kept[0]) / (2 * at.mu))[:, None] * deviator - np.outer(compaction / 3, UNIT)
    return Return(kept[0][:, None] * deviator - np.outer(p, UNIT), flow, yields, tangent)


def margins(given: Parameters, stress: Floats, memory: Floats) -> tuple[Floats, Floats]:
    """That to shear is measured from the ellipse's centre. There it is half the greatest q."""
    slope, half = given["critical_state_slope"], _preconsolidation(given, memory) / 2
    mean, _, mises = split(stress)
    shear = (slope * half - np.hypot(mises, slope * (mean + half))) / 2
    return -principal(stress)[:, 2], shear


def objections(given: Parameters, rest: Floats) -> Objections:
    mean, _, mises = split(rest)
    yield (
        given["swelling_slope"] >= given["compression_slope"],
        "swelling_slope",
        "this must be below compression_slope",
    )
    yield (
        mean >= 0,
        "model",
        "cam_clay has no stiffness unless the initial effective stress compresses it; "
        "give an initial.stress, negative in compression, that outweighs the pore pressure",
    )
    least = -mean - (mises / given["critical_state_slope"]) ** 2 / mean
    beyond = least > given["preconsolidation_pressure"] * (1 + 1e-3)
    if beyond.any():
        yield (
            beyond,
            "preconsolidation_pressure",
            "the initial effective stress lies outside the yield surface; "
            f"it needs at least {least[beyond][0]:.4g} Pa",
        )


def _preconsolidation(given: Parameters, memory: Floats) -> Floats:
    lasting = given["compression_slope"] - given["swelling_slope"]
    swollen = memory[:, 0] + memory[:, 1] + memory[:, 2]
    return np.asarray(given["preconsolidation_pressure"] * np.exp(-swollen / lasting))


def _log_exprel(x: Floats) -> tuple[Floats, Floats]:
    """ln((exp(x) - 1) / x) and its slope, with neither overflow nor cancellation."""
    far = np.maximum(np.abs(x), 1e-100)
    value = np.maximum(x, 0) + np.log(-np.expm1(-far) / far)
    return value, np.where(far < 1e-4, 0.5 + x / 12, -1 / np.expm1(-x) - 1 / x)


LAW = plastic.Plasticity(returned, margins, objections, linear=False)
