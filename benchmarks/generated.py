"""Generated cases, each run in five ways that must agree: python -m benchmarks.generated [COUNT [FIRST]]."""

import sys
import tempfile
from pathlib import Path

import thm3d

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

BOUND = 1e-3

if __name__ == "__main__":
    from generator import disagreements

    count, first = (*map(int, sys.argv[1:]), *(300, 0)[len(sys.argv) - 1 :])
    short = 0
    for seed in range(first, first + count):
        with tempfile.TemporaryDirectory() as folder:
            try:
                found = disagreements(seed, Path(folder))
                verdict = ", ".join(f"{name} {share:.0e}" for name, share in found.items())
                good = max(found.values()) <= BOUND
            except (thm3d.Thm3dError, AssertionError) as error:
                verdict, good = str(error), False
        short += not good
        print(f"{seed}: {'agrees' if good else 'FALLS SHORT'}: {verdict}", flush=True)
    print(f"{count - short} of {count} agree to {BOUND:g}")
    sys.exit(bool(short))
