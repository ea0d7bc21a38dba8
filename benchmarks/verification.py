"""Draws problems against their known answers, into docs/images: the classical ones, faults, rock and others."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks.common import table

ROOT = Path(__file__).parent.parent


def draw(title: str, image: str, problems: Sequence[Callable[[], Any]]) -> None:
    height = -(-len(problems) // 3)
    figure, rows = Figure((12, 2.75 * height), layout="constrained"), []
    for number, problem in enumerate(problems, 1):
        found = problem()
        panel = figure.add_subplot(height, 3, number)
        every = max(1, len(found.x) // 25)
        panel.plot(found.x, found.expected, "k-", label="known answer")
        panel.plot(
            found.x[::every],
            found.computed[::every],
            "o",
            color="tab:red",
            fillstyle="none",
            label="thm3d",
        )
        panel.set(
            title=f"{found.title}\nerror {found.error:.1e}",
            xlabel=found.x_label,
            ylabel=found.y_label,
        )
        panel.grid(alpha=0.3)
        rows.append([found.title, found.y_label, f"{found.error:.1e}", f"{found.bound:.1e}"])
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower right", ncols=2)
    figure.savefig(ROOT / "docs/images" / image, dpi=80)
    table(title, ["problem", "compared", "error", "bound in the tests"], rows)


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT / "tests"))
    from verification import classical, dispersed, exchangers, faulted, rocks, wellbores

    draw("Classical problems", "verification.png", classical.PROBLEMS)
    draw("Faults", "faults.png", faulted.PROBLEMS)
    draw("Rock", "rock.png", rocks.PROBLEMS)
    draw("Wellbores", "wellbores.png", wellbores.PROBLEMS)
    draw("Dispersion", "dispersion.png", dispersed.PROBLEMS)
    draw("Boreholes", "boreholes.png", exchangers.PROBLEMS)
