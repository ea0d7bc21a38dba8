"""Time and memory of reading and joining a faulted corner-point grid, at 100,000 and 1,000,000 cells.

python -m benchmarks.grids [COLUMNS ALONG A SIDE]...
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from thm3d.memory import peak_memory
from thm3d.mesh.mending.mend import mend
from thm3d.mesh.readers.files import read_mesh
from thm3d.mesh.simplicial import simplicial

SIDES, LAYERS, BLOCK = (71, 224), 20, 24


def write(path: Path, n: int) -> None:
    """Warped layers that pinch out, on twisted pillars in map coordinates, rounded to millimetres.

    An oblique fault comes every `BLOCK` columns, so both sizes have the same share of cells to join.
    """
    random = np.random.default_rng(0)
    y, x = np.indices((n + 1, n + 1)) * 50.0
    top = np.stack([x + 5e5, y + 6e6, 0 * x + 2000], axis=-1)
    slopes = np.array([0.3, 0, 1]) + random.uniform(-0.01, 0.01, top.shape) * [1, 1, 0]
    phases = random.uniform(0, 7, (LAYERS, 1, 1))
    thickness = np.maximum(3 + 4 * np.sin(x / 310 + phases) * np.cos(y / 430 + 2 * phases), 0)
    levels = 2000 + 30 * np.sin(x / 700 + y / 900) + np.cumsum([0 * x, *thickness], axis=0)
    j, i = np.indices((n, n))
    dropped, throw = (i + j // 3) // BLOCK % 2, 25 * np.cos(y / 500)
    zcorn = np.empty((LAYERS, 2, n, 2, n, 2))
    for c, b, a in np.ndindex(2, 2, 2):
        corner = np.s_[b : b + n, a : a + n]
        zcorn[:, c, :, b, :, a] = levels[c : c + LAYERS, *corner] + dropped * throw[corner]
    arrays = {"COORD": np.stack([top, top + 100 * slopes], axis=2), "ZCORN": zcorn}
    arrays |= {name: random.uniform(0.1, 0.3, LAYERS * n * n) for name in ("PORO", "PERMX")}
    with path.open("w") as file:
        file.write(f"SPECGRID\n{n} {n} {LAYERS} 1 F /\n")
        for name, values in arrays.items():
            np.savetxt(
                file,
                values.reshape(-1, 2 * n + 2 if name == "COORD" else n),
                "%.3f",
                header=name,
                footer="/",
                comments="",
            )
        file.write("COPY\nPERMX PERMY /\nPERMX PERMZ /\n/\n")


def measure(path: Path) -> None:
    idle, start = peak_memory(), time.process_time()
    raw = read_mesh(path)
    cells, figures = len(raw.cell_fields["K"]), [(time.process_time() - start, peak_memory())]
    raw.cell_fields = {name: raw.cell_fields[name] for name in ("PORO", "PERM")}
    mesh = simplicial(raw, 1.0)
    del raw
    simplices = len(mend(mesh).mesh.simplices)
    figures.append((time.process_time() - start, peak_memory()))
    texts = (
        f"{t:.1f} s, {1e6 * t / cells:.0f} µs | {(size - idle) / cells:.0f} B"
        for t, size in figures
    )
    print(f"| {cells:,} | {simplices:,} | {' | '.join(texts)} |", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--measure"]:
        measure(Path(sys.argv[2]))
    else:
        print(
            "| cells | tetrahedra | reading, and a cell | memory a cell | with joining | memory a cell |",
            flush=True,
        )
        for side in map(int, sys.argv[1:] or SIDES):
            with tempfile.TemporaryDirectory() as folder:
                write(deck := Path(folder, "grid.grdecl"), side)
                subprocess.run(
                    [sys.executable, "-m", "benchmarks.grids", "--measure", deck], check=True
                )
