"""The process in which Gmsh fills an outline with triangles, for `plan`. It reads and writes arrays."""

import io
import sys

import gmsh
import numpy as np


def main() -> None:
    with np.load(io.BytesIO(sys.stdin.buffer.read())) as given:
        points, rim, traces, spots, widths = (given[f"arr_{i}"] for i in range(5))
        growth, far = given["arr_5"]
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
    gmsh.option.setNumber("Mesh.Smoothing", 3)
    geo, mesh = gmsh.model.geo, gmsh.model.mesh
    tags = [geo.addPoint(x, y, 0) for x, y in points]
    lines = [geo.addLine(tags[a], tags[b]) for a, b in (*rim, *traces)]
    for line in lines:
        geo.mesh.setTransfiniteCurve(line, 2)
    surface = geo.addPlaneSurface([geo.addCurveLoop(lines[: len(rim)])])
    geo.synchronize()
    mesh.embed(1, lines[len(rim) :], 2, surface)
    places = spots @ [1, 1j]

    def width(_dimension: int, _tag: int, x: float, y: float, *_: float) -> float:
        return float((widths + growth * np.abs(places - complex(x, y))).min(initial=far))

    mesh.setSizeCallback(width)
    mesh.generate(2)
    nodes, coordinates, _ = mesh.getNodes()
    # The given points keep their numbers.
    own = np.array([mesh.getNodes(0, tag)[0][0] for tag in tags])
    order = np.concatenate([own, np.setdiff1d(nodes, own)])
    number = np.zeros(int(nodes.max()) + 1, np.int64)
    number[order] = np.arange(len(order))
    placed = np.empty((len(order), 2))
    placed[number[nodes]] = coordinates.reshape(-1, 3)[:, :2]
    answer = io.BytesIO()
    np.savez(answer, placed, number[mesh.getElementsByType(2)[1]].reshape(-1, 3))
    sys.stdout.buffer.write(answer.getvalue())


if __name__ == "__main__":
    main()
