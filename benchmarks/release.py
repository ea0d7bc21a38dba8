"""Today's speed against that of an earlier commit: python -m benchmarks.release COMMIT."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.common import CASES, PUBLISHED_PENALTY, Summary, box, difference, run, table

FLOOD = box(16)
REPEATS = 2


def best(*variants: tuple[str, dict[str, Any], Path | None]) -> list[Summary]:
    """They take turns, so that a slow spell of the machine hits them all."""
    rounds = [
        [run(case, overrides, 2, source=source) for case, overrides, source in variants]
        for _ in range(REPEATS)
    ]
    return [min(runs, key=lambda each: each["time"]) for runs in zip(*rounds, strict=True)]


def rows(earlier: Path) -> Iterator[list[str]]:
    def row(name: str, ours: Summary, theirs: Summary) -> list[str]:
        pair = ours, theirs
        return [
            name,
            f"{ours['time'] / theirs['time']:.2f}",
            " against ".join(f"{each['time']:.1f}" for each in pair),
            " against ".join(str(each["iterations"]["linear"]) for each in pair),
            f"{difference(ours, theirs):.0e}",
        ]

    sources = None, earlier
    yield row("geothermal box", *best(*(("geothermal_box", PUBLISHED_PENALTY, s) for s in sources)))
    subset = "flood", FLOOD | {"physics": ["flow", "heat"]}, None
    ours, theirs, fewer = best(*(("flood", FLOOD, s) for s in sources), subset)
    yield row("flood", ours, theirs)
    yield row("flood: flow and heat, against today's with all three", fewer, ours)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", sys.argv[1]], cwd=CASES.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        header = ["work", "share of the time", "seconds", "linear iterations", "norms differ by"]
        table(f"Against {sys.argv[1]}, on two ranks", header, rows(Path(folder)))
