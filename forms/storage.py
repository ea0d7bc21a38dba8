"""The storage form M. Its coefficients are constant in a cell and the bases are orthonormal, so
each of them times the cell's volume is a whole diagonal block.

Each function gives a quantity as a sum of coefficient × change, by the name of what changes.
"""

from typing import Any

Expr = Any  # numbers, arrays or UFL, which would be slow to import for this alone


def strain(*, alpha: Expr, beta: Expr, lam: Expr) -> dict[str, Expr]:
    """div u = (φ + αp + βT)/λ."""
    return {"phi": 1 / lam, "p": alpha / lam, "T": beta / lam}


def fluid_content(*, c0: Expr, b0: Expr, alpha: Expr) -> dict[str, Expr]:
    return {"p": c0, "T": -b0, "strain": alpha}


def heat_content(*, a0: Expr, b0: Expr, beta: Expr) -> dict[str, Expr]:
    return {"T": a0, "p": -b0, "strain": beta}
