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
from thm3d.report.panels import Panel, arranged, bounds, fitted
from thm3d.report.slices import Cut, Grid, outlines
from thm3d.report.style import ROCKS, plain, styled
from thm3d.report.views import Scene, View
from thm3d.results.layout import layout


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
    grid = _gathered(domain, mesh.corners(own), materials.of_simplex[own], mesh.cell_ids[mesh.cell_of[own]])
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
