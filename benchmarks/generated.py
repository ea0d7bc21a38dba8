"""Generated cases, each run in five ways that must agree: python -m benchmarks.generated [COUNT [FIRST]]."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import thm3d

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

BOUND = 1e-3
BATCH = 25  # cases for one pair of ranks, which takes longer to start than to solve a case
PAIR = """
import pathlib, sys, thm3d
for folder in map(pathlib.Path, sys.argv[1:]):
    try:
        thm3d.run(folder / "case.yaml", output=folder / "pair")
    except thm3d.Thm3dError as error:
        (folder / "failure").write_text(f"on two ranks: {error}")
"""


def verdicts(seeds: range, root: Path) -> Iterator[tuple[int, bool, str]]:
    from generator import SPLIT, disagreements, generate

    folders = [root / str(seed) for seed in seeds]
    for seed, folder in zip(seeds, folders, strict=True):
        folder.mkdir()
        case = generate(seed, folder) | {"solver": {"linear": SPLIT["solver.linear"]}}
        (folder / "case.yaml").write_text(json.dumps(case), encoding="utf-8")
    pair = ["mpirun", "-n", "2", sys.executable, "-c", PAIR, *folders]
    subprocess.run(pair, check=True, timeout=600 * len(seeds))
    for seed, folder in zip(seeds, folders, strict=True):
        try:
            assert not (folder / "failure").exists(), (folder / "failure").read_text()
            found = disagreements(seed, folder, thm3d.Results(folder / "pair"))
        except (thm3d.Thm3dError, AssertionError) as error:
            yield seed, False, str(error)
        else:
            shares = ", ".join(f"{name} {share:.0e}" for name, share in found.items())
            yield seed, all(share <= BOUND for share in found.values()), shares


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), *(300, 0)[len(sys.argv) - 1 :])
    seeds, short = range(first, first + count), 0
    for start in range(0, count, BATCH):
        with tempfile.TemporaryDirectory() as root:
            for seed, good, verdict in verdicts(seeds[start : start + BATCH], Path(root)):
                short += not good
                print(f"{seed}: {'agrees' if good else 'FALLS SHORT'}: {verdict}", flush=True)
    print(f"{count - short} of {count} agree to {BOUND:g}")
    sys.exit(bool(short))
