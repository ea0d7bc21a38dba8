"""Draws the classical problems against their closed forms, into docs/images/verification.png."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks.common import table

ROOT = Path(__file__).parent.parent


def main() -> None:
    sys.path.insert(0, str(ROOT / "tests"))
    from verification.classical import PROBLEMS

    figure, rows = Figure((12, 11), layout="constrained"), []
    for number, problem in enumerate(PROBLEMS, 1):
        found = problem()
        panel = figure.add_subplot(4, 3, number)
        every = max(1, len(found.x) // 25)
        panel.plot(found.x, found.expected, "k-", label="closed form")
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
    figure.legend(*panel.get_legend_handles_labels(), loc="lower right", fontsize="large")
    figure.savefig(ROOT / "docs/images/verification.png", dpi=80)
    table("Classical problems", ["problem", "compared", "error", "bound in the tests"], rows)


if __name__ == "__main__":
    main()
