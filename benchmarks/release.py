"""Today's speed against that of an earlier commit.

    python -m benchmarks.release COMMIT [jobs] [boxes]

`jobs` are a permit study and that commit's doublet and heater, and `boxes` the geothermal box at its four sizes.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.common import CASES, PUBLISHED_PENALTY, box, difference, run, table
from benchmarks.geothermal import SIZES

ENOUGH = 60  # seconds; a shorter pair of runs is made twice


def row(name: str, case: Path, changes: dict[str, Any], ranks: int, earlier: Path) -> list[str]:
    """The two take turns, so that a slow spell of the machine hits both."""
    rounds = [[run(str(case), changes, ranks, source=own) for own in (None, earlier)]]
    if sum(each["wall"] for each in rounds[0]) < ENOUGH:
        rounds.append([run(str(case), changes, ranks, source=own) for own in (None, earlier)])
    ours, theirs = pair = [min(runs, key=lambda s: s["wall"]) for runs in zip(*rounds, strict=True)]
    return [
        name,
        f"{theirs['wall'] / ours['wall']:.1f}",
        " against ".join(f"{each['wall']:.1f}" for each in pair),
        " against ".join(f"{each['iterations']['coupling']:,}" for each in pair),
        " against ".join(f"{each['iterations']['linear']:,}" for each in pair),
        " against ".join(f"{each['peak_memory_bytes'] / 1e9:.1f}" for each in pair),
        f"{difference(ours, theirs):.0e}",
    ]


def rows(earlier: Path, wanted: list[str]) -> Iterator[list[str]]:
    files = [
        Path(__file__).parent / "permit/permit",
        earlier / "cases/doublet",
        earlier / "cases/heater",
    ]
    for file in files if "jobs" in wanted else ():
        yield row(file.stem, file, {}, 1, earlier)
    for n in SIZES if "boxes" in wanted else ():
        changes = box(n) | PUBLISHED_PENALTY | {"output": {"fields": [], "checkpoint": False}}
        yield row(f"box, {12 * n**3:,} cells", CASES / "geothermal_box", changes, 2, earlier)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", sys.argv[1]], cwd=CASES.parent)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        header = ["work", "times as fast", "seconds", "sweeps", "linear iterations", "GB"]
        found = rows(Path(folder), sys.argv[2:] or ["jobs", "boxes"])
        table(f"Against {sys.argv[1]}", [*header, "norms differ by"], found)
