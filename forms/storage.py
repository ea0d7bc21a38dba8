"""The storage form M. Its coefficients are constant in a cell and the bases are orthonormal, so
each entry of this table times the cell's volume is a whole diagonal block."""

from thm3d.forms.facets import Expr


def storage(
    *, a0: Expr, b0: Expr, c0: Expr, alpha: Expr, beta: Expr, lam: Expr, heating: bool
) -> dict[tuple[str, str], Expr]:
    """The coefficient of M for each (row, column), with div u = (φ + αp + βT)/λ.

    Without `heating`, the heat equation leaves out -b0 p' + β div u'.
    """
    mixed = alpha * beta / lam - b0
    table = {
        ("phi", "phi"): 1 / lam,
        ("phi", "p"): alpha / lam,
        ("phi", "T"): beta / lam,
        ("p", "phi"): alpha / lam,
        ("p", "p"): c0 + alpha**2 / lam,
        ("p", "T"): mixed,
    }
    if not heating:
        return table | {("T", "T"): a0}
    return table | {("T", "phi"): beta / lam, ("T", "p"): mixed, ("T", "T"): a0 + beta**2 / lam}
