"""Fills with triangles the part of a facet that no other covers. It may have dents and holes."""

import math

Point = tuple[float, float]
_FLAT = 1e-9  # the sine of an angle that counts as straight


def fill(
    edges: list[tuple[int, int]], places: dict[int, Point], sides: dict[int, int]
) -> list[tuple[int, int, int]] | None:
    """An advancing front, with the region on the left of its `edges`. None if they enclose none.

    Nodes that share a bit of `sides` lie on one straight line, whatever their places say.
    """
    front, triangles = dict.fromkeys(edges), []
    for _ in range(3 * len(edges)):
        a, b = next(iter(front))
        nodes = {start for start, _ in front} - {a, b}
        left = [
            c for c in nodes if _turn(places, a, b, c) > 0 and not sides[a] & sides[b] & sides[c]
        ]
        left.sort(key=lambda c: (-_angle(places[c], places[a], places[b]), c))  # Delaunay's choice
        c = next((c for c in left if _is_free(places, (a, b, c), nodes, list(front))), None)
        if c is None:
            return None
        triangles.append((a, b, c))
        for start, end in ((a, b), (b, c), (c, a)):
            if (start, end) in front:
                del front[start, end]
            else:
                front[end, start] = None
        if not front:
            return triangles
    return None


def _angle(at: Point, first: Point, second: Point) -> float:
    ux, uy, vx, vy = first[0] - at[0], first[1] - at[1], second[0] - at[0], second[1] - at[1]
    return math.atan2(ux * vy - uy * vx, ux * vx + uy * vy)


def _turn(places: dict[int, Point], a: int, b: int, c: int) -> int:
    """1 if c lies to the left of the line from a to b, -1 if to the right, and 0 if on it."""
    sine = math.sin(_angle(places[c], places[a], places[b]))
    return (sine > _FLAT) - (sine < -_FLAT)


def _is_free(
    places: dict[int, Point],
    triangle: tuple[int, int, int],
    nodes: set[int],
    front: list[tuple[int, int]],
) -> bool:
    a, b, c = triangle
    if any(
        min(_turn(places, a, b, n), _turn(places, b, c, n), _turn(places, c, a, n)) >= 0
        for n in nodes - {c}
    ):
        return False
    return not any(
        _turn(places, end, c, p) * _turn(places, end, c, q) < 0
        and _turn(places, p, q, end) * _turn(places, p, q, c) < 0
        for end in (a, b)
        for p, q in front
        if not {p, q} & {end, c}
    )
