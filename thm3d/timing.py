"""Wall-clock time by phase. A phase inside another is not counted twice."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

_seconds: defaultdict[str, float] = defaultdict(float)
_inner: list[float] = []


@contextmanager
def phase(name: str) -> Iterator[None]:
    start = time.perf_counter()
    _inner.append(0.0)
    try:
        yield
    finally:
        spent = time.perf_counter() - start
        _seconds[name] += spent - _inner.pop()
        if _inner:
            _inner[-1] += spent


class Stopwatch:
    """The phases since it was made."""

    def __init__(self) -> None:
        self._start, self._before = time.perf_counter(), dict(_seconds)

    @property
    def total(self) -> float:
        return time.perf_counter() - self._start

    def phases(self) -> dict[str, float]:
        spent = {name: now - self._before.get(name, 0.0) for name, now in _seconds.items()}
        return {"total": self.total, "compile": 0.0} | spent
