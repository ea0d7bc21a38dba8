"""A picture of the model itself: its layers, wells and faults, and its mesh."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from thm3d.arrays import Floats
from thm3d.report.panels import Panel, arranged, bounds, fitted
from thm3d.report.slices import Cut, outlines
from thm3d.report.style import ROCKS, plain
from thm3d.report.views import Scene, View


def _near(scene: Scene, view: View, cut: Cut) -> Floats:
    """Round the wells and sources, or else round the smallest cells."""
    flat = view.project(cut.points)
    sizes = np.ptp(flat, axis=1).max(axis=1)
    if not scene.active:
        corners = scene.grid.points[scene.grid.simplices[cut.parents]]
        sizes = np.ptp(corners, axis=1).max(axis=1)
        return bounds(flat[sizes <= 2 * np.quantile(sizes, 0.1)])
    box = bounds(np.concatenate([view.project(path) for path in scene.active]))
    close = np.argsort(np.linalg.norm(flat.mean(axis=1) - box.mean(axis=0), axis=1))[:150]
    return bounds(np.concatenate([box, flat[close].mean(axis=1)]))


def model_figure(scene: Scene, views: list[View], *, mesh: bool) -> Figure:
    """The whole of it, and with the `mesh` also a closer look."""
    cuts = {view: cut for view in views if len((cut := view.slice(scene.grid)).parents)}
    limits = {view: bounds(view.project(cut.points)) for view, cut in cuts.items()}
    rows = [[Panel(scene, view, limits[view], view.title) for view in cuts]]
    if mesh:
        shapes = {"section": (1.3, 2.0), "map": (1.0, 1.3), "plane": (1.0, 2.4)}
        windows = {v: fitted(_near(scene, v, cuts[v]), limits[v], shapes[v.kind]) for v in cuts}
        if any(np.ptp(windows[v], axis=0).prod() < 0.4 * np.ptp(limits[v], axis=0).prod() for v in cuts):
            rows.append([Panel(scene, view, windows[view], "Closer") for view in cuts])
    for row in (row for row in rows if len(row) == 2):
        row[0].section = row[1].view
    present = np.unique(scene.grid.labels)[: len(ROCKS)] if scene.materials else []
    figure = arranged(rows, foot=0.22 * -(-len(present) // 5) + 0.1)
    for panel in (panel for row in rows for panel in row):
        cut = cuts[panel.view]
        panel.show(cut)
        panel.name_layers(cut)
        if mesh:
            edges = outlines(panel.view.project(cut.points), scene.grid.cells[cut.parents])
            lines = LineCollection(list(edges), colors="#7c828c", linewidths=0.2, zorder=1)
            panel.axes.add_collection(lines, autolim=False)
    keys = [Patch(fc=ROCKS[i % len(ROCKS)], ec="#4b5563", lw=0.5, label=plain(scene.materials[i])) for i in present]
    if keys:
        figure.legend(handles=keys, loc="lower center", ncols=5, frameon=False)
    return figure
