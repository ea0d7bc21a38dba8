"""Prints the errors of problems with known answers, and draws them into docs/images.

Name some of the groups to make only those.
"""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks.common import table

ROOT = Path(__file__).parent.parent


def percent(share: float) -> str:
    return "< 0.001" if share < 1e-5 else f"{100 * share:#.2g}"


def draw(group: str, image: str, problems: Sequence[Callable[[], Any]]) -> list[list[str]]:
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
        rows.append([group, found.title, found.y_label, percent(found.error), percent(found.bound)])
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower right", ncols=2)
    figure.savefig(ROOT / "docs/images" / image, dpi=80)
    return rows


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT / "tests"))
    from verification import classical, dispersed, exchangers, faulted, rocks, wellbores

    groups = {
        "classical": ("verification.png", classical.PROBLEMS),
        "faults": ("faults.png", faulted.PROBLEMS),
        "rock": ("rock.png", rocks.PROBLEMS),
        "dispersion": ("dispersion.png", dispersed.PROBLEMS),
        "boreholes": ("boreholes.png", exchangers.PROBLEMS),
        "wellbores": ("wellbores.png", wellbores.PROBLEMS),
    }
    found = (row for name in sys.argv[1:] or groups for row in draw(name, *groups[name]))
    table(
        "Known answers",
        ["group", "problem", "compared", "error, %", "bound in the tests, %"],
        found,
    )
