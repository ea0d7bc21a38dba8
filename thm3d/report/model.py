"""A picture of the model itself: its layers, wells and faults, and its mesh."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from thm3d.arrays import Floats, Ints
from thm3d.errors import InputError
from thm3d.parallel import on_root
from thm3d.physics.compose import Problem
from thm3d.problem.domain import Domain
from thm3d.report.panels import Panel, arranged, bounds, close_up
from thm3d.report.slices import Grid, outlines
from thm3d.report.style import ROCKS, plain, styled
from thm3d.report.views import Scene, View
from thm3d.results.layout import layout


def _contours(panel: Panel, heights: Floats, window: Floats) -> None:
    if np.nanmax(heights) - np.nanmin(heights) < 1e-3 * np.ptp(window, axis=0).max():
        return
    x, y = (np.linspace(low, high, 2 * len(heights) + 1)[1::6] for low, high in window.T)
    lines = panel.axes.contour(
        x, y, heights[::3, ::3], 7, colors="#59626e", linewidths=0.6, linestyles="-"
    )
    panel.axes.clabel(lines, fontsize=7, fmt=lambda height: f"{height:,.10g}")
    panel.axes.set_title(panel.axes.get_title("left") + ", and its top", y=1, pad=5)


def model_figure(scene: Scene, views: list[View], *, mesh: bool) -> Figure:
    """The whole of it, and a closer look where that shows more."""
    cuts = {view: cut for view in views if len((cut := view.slice(scene.grid)).parents)}
    limits = {view: bounds(view.project(cut.points)) for view, cut in cuts.items()}
    rows = [[Panel(scene, view, limits[view], view.title, probes=True) for view in cuts]]
    windows = {view: close_up(scene, view, cut) for view, cut in cuts.items()}
    share = min(
        np.ptp(windows[own], axis=0).prod() / np.ptp(limits[own], axis=0).prod() for own in cuts
    )
    if share < (0.4 if mesh else 0.03):
        closer = [Panel(scene, view, windows[view], "Closer", probes=True) for view in cuts]
        rows = [*rows, closer] if scene.solid or rows[0][0].shape > 2 else [rows[0] + closer]
    for row in (row for row in rows if len(row) == 2 and scene.solid):
        row[0].section = row[1].view
    if (
        len(cuts) == 2 and rows[0][1].shape > 3 * rows[0][0].shape
    ):  # side by side, the map would be tiny
        rows[:1] = [[panel] for panel in rows[0]]
    present = np.unique(scene.grid.labels)[: min(len(ROCKS), len(scene.materials))]
    figure = arranged(rows, foot=0.22 * -(-len(present) // 5) + 0.1)
    for panel in (panel for row in rows for panel in row):
        cut = cuts[panel.view]
        panel.show(cut)
        panel.name_layers(cut)
        if panel.view.relief and panel.title != "Closer":
            _contours(panel, *panel.view.relief)
        if mesh:
            edges = outlines(panel.view.project(cut.points), scene.grid.cells[cut.parents])
            lines = LineCollection(list(edges), colors="#7c828c", linewidths=0.2, zorder=1)
            panel.axes.add_collection(lines, autolim=False)
    keys = [
        Patch(fc=ROCKS[i % len(ROCKS)], ec="#4b5563", lw=0.5, label=plain(scene.materials[i]))
        for i in present
    ]
    if keys:
        figure.legend(handles=keys, loc="lower center", ncols=5, frameon=False)
    return figure


def _gathered(domain: Domain, corners: Floats, labels: Ints, cells: Ints) -> Grid | None:
    """On the first rank."""
    if (parts := domain.comm.gather((corners, labels, cells))) is None:
        return None
    corners, labels, cells = map(np.concatenate, zip(*parts, strict=True))
    points = domain.mesh.plane.in_file(corners).reshape(-1, 3)
    return Grid(points, np.arange(len(points)).reshape(corners.shape[:2]), labels, cells)


def draw_problem(problem: Problem, path: Path) -> None:
    """Before it is solved. A case with stages is drawn as it starts."""
    domain, mesh, materials = problem.domain, problem.domain.mesh, problem.pores.materials
    own, faults = slice(mesh.simplex_count), None
    grid = _gathered(
        domain, mesh.corners(own), materials.of_simplex[own], mesh.cell_ids[mesh.cell_of[own]]
    )
    facts = {"layout": layout(problem), "materials": materials.names}
    if domain.faults:
        surface = domain.faults.all.mesh
        own, facts["fault_names"] = slice(surface.cell_count), list(domain.faults.entries)
        faults = _gathered(domain, surface.corners[own], surface.labels[own], surface.cell_ids[own])

    def draw() -> None:
        assert grid
        scene = Scene(grid, faults, facts, physical=domain.case.physical)
        try:
            with styled():
                model_figure(scene, scene.views(), mesh=True).savefig(path)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None

    on_root(domain.comm, draw)
