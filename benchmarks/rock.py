"""What plasticity costs, and the shipped cases of rock: python -m benchmarks.rock [tunnel] [cases]."""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import chosen, predicted, shipped, table

TUNNEL = Path(__file__).with_name("tunnel.yaml")
SCALES = 2.4, 1.2, 0.575
# The third step of an elastic ramp is its extrapolation, and costs nothing. The second is a whole solve.
ELASTIC = {"materials.rock.plasticity": None, "time.end": "2 day"}


def march(overrides: dict[str, Any]) -> None:
    """On each rank. The first prints what each step took."""
    from mpi4py import MPI

    import thm3d

    ends, yields = [time.perf_counter()], []

    def note(now: dict[str, Any]) -> None:
        ends.append(time.perf_counter())
        strain = now.get("rock", {}).get("rock", {}).get("plastic_strain")
        yields.append(bool(strain and strain["max"]["value"] > 0))

    results = thm3d.run(thm3d.Case.load(TUNNEL).set(overrides), callback=note)
    visits = results.table("iterations")
    steps, linear = (np.array(visits[key], int) for key in ("step", "linear_iterations"))
    found = {
        "seconds": np.diff(ends).tolist(),
        "linear": np.bincount(steps, linear)[1:].tolist(),
        "newton": np.bincount(steps, linear > 0)[1:].tolist(),
        "yields": yields,
    }
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(results.summary | found))


def marched(overrides: dict[str, Any]) -> dict[str, Any]:
    script = f"from benchmarks.rock import march; march({overrides!r})"
    return json.loads(subprocess.check_output(["mpirun", "-n", "2", sys.executable, "-c", script]))


def tunnel() -> None:
    def row(scale: float) -> list[object]:
        size = {"mesh.scale": scale}
        elastic, plastic = marched(size | ELASTIC), marched(size)
        seconds, linear, newton = (
            np.array(plastic[key])[plastic["yields"]] for key in ("seconds", "linear", "newton")
        )
        unit = elastic["seconds"][-1]
        if plastic["warnings"]:
            print(*plastic["warnings"], sep="\n", file=sys.stderr)
        return [
            f"{plastic['cells']:,}",
            f"{unit:.1f} ({elastic['linear'][-1]:.0f})",
            ", ".join(f"{each / unit:.1f}" for each in seconds),
            ", ".join(f"{each:.0f}" for each in linear),
            ", ".join(f"{each:.0f}" for each in newton),
            f"{plastic['peak_memory_bytes'] / 1e9:.1f} ({predicted(str(TUNNEL), size) / 1e9:.1f})",
            f"{-1e3 * plastic['probes']['roof']['displacement'][1]:.2f}",
        ]

    header = ["cells", "an elastic step: seconds (iterations)", "plastic steps, in elastic ones"]
    header += ["their linear iterations", "Newton steps", "GB (predicted)", "the roof sinks, mm"]
    table("A tunnel in Mohr-Coulomb rock, at degree 2 on two ranks", header, map(row, SCALES))


def cases() -> None:
    shipped("gallery", "cavern")


if __name__ == "__main__":
    chosen(tunnel, cases)
