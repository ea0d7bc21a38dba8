"""Terms that supply given loads."""

import functools
from collections.abc import Callable

from thm3d.arrays import Floats
from thm3d.model.physics import Gains, Term
from thm3d.model.state import Point, Vector
from thm3d.physics.pores import Pores


def load_terms(pores: Pores, loads: Callable[[Point], Vector]) -> list[Term]:
    """`loads` are by row. Fluid that they supply has the local temperature."""
    sums = pores.rule.space.sums

    def add(row: str, at: Point, into: Floats) -> None:
        if (load := loads(at).get(row)) is not None:
            into += load

    def gains(row: str, at: Point) -> Gains:
        given = loads(at)
        parts = [sums(given[row])] if row in given else []
        if row == "T" and "p" in given:
            parts.append(pores.carrying(at, given["p"]))
        return [("sources", sum(parts[1:], parts[0]))] if parts else []

    return [
        Term(row, functools.partial(add, row), gains=functools.partial(gains, row))
        for row in ("p", "T", "u")
    ]
