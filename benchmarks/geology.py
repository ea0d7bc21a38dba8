"""CPU time and memory of meshing a faulted geology, at about 100,000 and 1,000,000 cells.

python -m benchmarks.geology
"""

import os
import subprocess
import sys

from mpi4py import MPI

import thm3d
from thm3d.case.load import unpack
from thm3d.memory import peak_memory
from thm3d.mesh.build import build_mesh
from thm3d.mesh.geology.build import mesh_geology
from thm3d.notes import Notes

X, Y = 600_000, 5_760_000
SCALES = (0.465, 0.21)
GEOLOGY = {
    "outline": [[X - 4000, Y - 4000], [X + 4000, Y + 4000]],
    "top": 0,
    "layers": {
        "cap": {"base": {"depth": 2000, "at": [X, Y], "dip": "5 deg", "dip_direction": "60 deg"}},
        "sand": {"thickness": 100},
        "floor": {"base": -3500},
    },
    "faults": {
        "main": {"centre": [X + 500, Y, -2050], "dip": "65 deg", "strike": "20 deg", "throw": 60}
    },
}
WELLS = {
    name: {"path": [[x, y, -1800], [x, y, -2400]], "open": "sand", "radius": 0.1, "produce": 1}
    for name, x, y in (("north", X + 100, Y + 650), ("south", X - 300, Y - 550))
}


def cpu_time() -> float:
    """Gmsh's process counts too."""
    return sum(os.times()[:4])


def measure(scale: float) -> None:
    data = {"mesh": {"geology": GEOLOGY, "scale": scale}, "wells": WELLS, "physics": ["flow"]}
    data["materials"] = {name: {"K": 1, "c0": 1} for name in ("cap", "sand", "floor")}
    case, idle = unpack(thm3d.Case(data)), peak_memory()
    start = cpu_time()
    cells = len(mesh_geology(*case)[0].blocks[0].ids)
    figures = [(cpu_time() - start, peak_memory() - idle)]
    start = cpu_time()
    build_mesh(*case, MPI.COMM_SELF, Notes())
    figures.append((cpu_time() - start, peak_memory() - idle))
    texts = (f"{t:.1f} s, {1e6 * t / cells:.1f} µs | {size / cells:.0f} B" for t, size in figures)
    print(f"| {cells:,} | {' | '.join(texts)} |")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        measure(float(sys.argv[1]))
    else:
        print(
            "| cells | meshing, and a cell | memory a cell | ready to solve | memory a cell |",
            flush=True,
        )
        for each in SCALES:
            subprocess.run([sys.executable, "-m", "benchmarks.geology", str(each)], check=True)
