"""What the given values do in time: where they jump or bend, and how long a step can follow them."""

import hashlib
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import expressions
from thm3d.case.checks import parts
from thm3d.case.entries import Timed
from thm3d.case.expressions import Node, Operation
from thm3d.case.schema import Settings
from thm3d.case.values import Formula, Table, Value

_SAMPLES = 20_000  # even ones, over the run
_ZOOM = np.geomspace(1e-10, 1e-3, 57)  # shares of the run, to either side of a turning point
_MOST_TURNS = 400  # beyond this a value is periodic, and the even samples show it
_COMPARISONS = ("<", "<=", ">", ">=")
_KINKS = (*_COMPARISONS, "min", "max")
CLOSE = 1e-9  # times that differ by less than this share of themselves are the same
_AT_ONCE = 1e-20  # of the run: a switch before this is one at the start
# A step may leave this share of a value's range between its chord and the value. That only has to
# show error control that something happens.
_SEEN = 0.05


def _in_time(node: Node) -> bool:
    return expressions.variables(node) == {"t"}


def _values(node: Node, points: Floats, times: Floats) -> Floats:
    """(time, point). What is not a number is for the run itself to refuse."""
    places = np.broadcast_to(points, (len(times), *points.shape))
    return np.nan_to_num(expressions.evaluate(node, places, times[:, None]), posinf=0, neginf=0)


def _roots(node: Node, times: Floats) -> Floats:
    """Where a function of time alone changes its sign."""

    def positive(t: Floats) -> np.ndarray:
        return _values(node, np.zeros((1, 3)), t)[:, 0] > 0

    signs = positive(times)
    crossed = np.flatnonzero(signs[1:] != signs[:-1])
    low, high = times[crossed], times[crossed + 1]
    for _ in range(100):
        middle = (low + high) / 2
        before = positive(middle) == signs[crossed]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return high


class _Curve:
    """An expression, sampled densely enough to show a pulse of any width.

    A pulse is made from an inner part that passes zero, such as t - 1300, so that is where to look.
    """

    def __init__(self, tree: Node, points: Floats, end: float) -> None:
        # A switch at the very end counts too, for a restart that goes on from there.
        times = np.append(np.linspace(0, end, _SAMPLES + 1), end * (1 + CLOSE))
        inner = [part for part in expressions.walk(tree) if isinstance(part, Operation)]
        self.kinks: list[float] = []
        self.switches: list[float] = []  # of comparisons that change only once, such as t < 100
        for part in reversed([part for part in inner if _in_time(part)]):
            tests = [part]
            if part.name in _KINKS:
                tests = [Operation("-", pair) for pair in itertools.combinations(part.operands, 2)]
            elif part.name == "abs":
                tests = list(part.operands)  # type: ignore[arg-type]
            turns = np.concatenate([_roots(test, times) for test in tests])
            if part.name in (*_KINKS, "abs"):
                self.kinks += turns.tolist()
            if part.name in _COMPARISONS and len(turns) == 1 and turns[0] > _AT_ONCE * end:
                self.switches += turns.tolist()
            if len(turns) <= _MOST_TURNS:
                near = turns[:, None] + end * np.concatenate([-_ZOOM, [0], _ZOOM])
                times = np.union1d(times, np.clip(near, 0, end))
        self._times, self._tree = times, tree
        self._points = points[:1] if _in_time(tree) else points
        self._values = _values(tree, self._points, times)
        self._range = float(np.abs(self._values - self._values[0]).mean(axis=1).max())

    def missed(self, start: float, end: float) -> tuple[float, float]:
        """As shares of its range: how far it strays from a step's chord, and beyond both its ends."""
        ends = np.array([start * (1 + CLOSE) + end * CLOSE, end * (1 - CLOSE)])
        inside = slice(*np.searchsorted(self._times, ends))
        if inside.start >= inside.stop or not self._range:
            return 0.0, 0.0
        (first, last), values = _values(self._tree, self._points, ends), self._values[inside]
        chord = first + np.outer((self._times[inside] - start) / (end - start), last - first)
        beyond = values - np.clip(values, np.minimum(first, last), np.maximum(first, last))
        astray, outside = (np.abs(own).mean(axis=1).max() for own in (values - chord, beyond))
        return float(astray / self._range), float(outside / self._range)


def _factors(node: Node) -> Iterator[Node]:
    """The largest parts that depend on time alone. They show a load that is too local to be sampled."""
    if _in_time(node):
        yield node
    elif isinstance(node, Operation):
        for operand in node.operands:
            yield from _factors(operand)


def drivers(case: Settings) -> list[Value | Timed]:
    """What the steps must follow. Boreholes follow their own values within each step."""
    return [
        item
        for keys, item in parts(case)
        if isinstance(item, Timed) or (isinstance(item, Value) and keys[0] != "boreholes")
    ]


class Schedule:
    def __init__(
        self, items: Sequence[Value | Timed], points: Floats, end: float, *, controlled: bool
    ) -> None:
        """`points` are spread over the mesh. If steps are `controlled`, they land on kinks too."""
        self._curves = [
            (item.place, _Curve(tree, points, end))
            for item in items
            if isinstance(item, Formula) and item.varies_in_time and end
            for tree in dict.fromkeys([item.tree, *_factors(item.tree)])
        ]
        changes = {t for item in items for t in item.changes}
        for _, curve in self._curves:
            changes.update(curve.switches)
            changes.update(t for t in curve.kinks if controlled and t > CLOSE * end)
        self.changes = sorted(changes)

    def longest(self, start: float, end: float, share: float = _SEEN) -> float:
        """The end of the longest step, up to this one, that sees what the values do."""

        def sees(t: float) -> bool:
            return all(curve.missed(start, t)[0] <= share for _, curve in self._curves)

        beyond = end
        while not sees(end):
            beyond, end = end, (start + end) / 2
        for _ in range(8 * (beyond > end)):
            middle = (end + beyond) / 2
            end, beyond = (middle, beyond) if sees(middle) else (end, middle)
        return end

    def overlooked(self, start: float, end: float) -> Iterator[str]:
        """The places of values that come and go within this step."""
        return (place for place, curve in self._curves if curve.missed(start, end)[1] > 0.5)


def fingerprint(case: Settings) -> str:
    """It changes if anything changes that drives the model."""
    digest = hashlib.sha256()
    for name in ("materials", "fluid", "prescribed", "boundaries", "sources", "wells", "faults"):
        for keys, item in parts(getattr(case, name)):
            if isinstance(item, Table):
                digest.update(item.identity)
            elif isinstance(item, Formula | float | str | bool):
                digest.update(repr((keys, getattr(item, "tree", item))).encode())
    return digest.hexdigest()
