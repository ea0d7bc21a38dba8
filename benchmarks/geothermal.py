"""The publication's geothermal box on its four meshes, for the three schemes, on two ranks."""

from collections.abc import Iterator

from benchmarks.common import (
    PUBLISHED,
    PUBLISHED_PENALTY,
    SCHEMES,
    box,
    difference,
    predicted,
    run,
    table,
)

SIZES = (20, 30, 40, 50)


def rows() -> Iterator[list[str]]:
    first: dict[str, float] = {}
    for i, n in enumerate(SIZES):
        shared = box(n) | PUBLISHED_PENALTY
        runs = [run("geothermal_box", shared | {"solver.scheme": scheme}, 2) for scheme in SCHEMES]
        expected = predicted("geothermal_box", shared)
        for scheme, each in zip(SCHEMES, runs, strict=True):
            theirs, a_cell = (
                PUBLISHED["geothermal_box"]["seconds"][scheme],
                each["time"] / each["cells"],
            )
            yield [
                *(
                    f"{each['cells']:,}",
                    scheme,
                    f"{each['time']:.0f}",
                    f"{theirs[i]:,.0f}" if i < len(theirs) else "out of memory",
                ),
                f"{a_cell / first.setdefault(scheme, a_cell):.2f}",
                f"{each['iterations']['coupling']}, {each['iterations']['linear']}",
                f"{each['peak_memory_bytes'] / 1e9:.1f} ({expected / 1e9:.1f})",
                f"{difference(each, runs[0]):.0e}",
            ]


if __name__ == "__main__":
    header = [
        "cells",
        "scheme",
        "seconds",
        "published seconds",
        "time a cell, against the first mesh",
        "iterations, linear",
        "GB (predicted)",
        "norms against FHM",
    ]
    table("The geothermal box", header, rows())
