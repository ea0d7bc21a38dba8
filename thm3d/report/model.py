"""A picture of the model itself: its layers, wells and faults, and its mesh."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from thm3d.arrays import Floats, Ints
from thm3d.errors import InputError
from thm3d.parallel import on_root
from thm3d.physics.compose import Problem
from thm3d.problem.domain import Domain
from thm3d.report.panels import Panel, arranged, bounds, close_up, fitted
from thm3d.report.slices import Cut, Grid, outlines
from thm3d.report.style import ROCKS, plain, styled
from thm3d.report.views import Scene, View
from thm3d.results.layout import layout


def _contours(panel: Panel, heights: Floats, window: Floats) -> None:
    """Not of a layer that is mostly level, as they would follow rounding errors."""
    slopes = np.hypot(*np.gradient(heights, *np.ptp(window, axis=0)[::-1] / heights.shape))
    if not np.nanmedian(slopes) > 1e-3:
        return
    x, y = (np.linspace(low, high, 2 * len(heights) + 1)[1::6] for low, high in window.T)
    lines = panel.axes.contour(
        x, y, heights[::3, ::3] + 1e-6, 7, colors="#59626e", linewidths=0.6, linestyles="-"
    )
    panel.axes.clabel(lines, fontsize=7, fmt=lambda height: f"{height:,.10g}")
    panel.axes.set_title(plain(panel.title.replace("Map within", "Top of", 1)), y=1, pad=5)


def _across_faults(scene: Scene, section: View) -> Panel | None:
    """A second section, from the wells to the nearest fault, if the first runs along the faults."""
    if not (scene.faults and scene.active):
        return None
    view, wells = scene.across(section), np.concatenate(scene.active)
    nearest, reaches = [], []
    for own in (section, view):
        spots = own.project(own.slice(scene.faults).points).reshape(-1, 2)
        distances = np.linalg.norm(spots - own.project(wells).mean(axis=0), axis=1)
        nearest.append(spots[np.argsort(distances)[:1]])
        reaches.append(distances.min(initial=np.inf))
    if reaches[1] >= 0.5 * reaches[0]:
        return None
    box = bounds(np.concatenate([view.project(wells), nearest[1]]))
    box[:, 0] += np.array([-0.6, 0.6]) * np.ptp(box[:, 0])
    window = fitted(box, bounds(view.project(view.slice(scene.grid).points)), (3.2, 3.6))
    return Panel(scene, view, window, view.title, probes=True)


def _rows(scene: Scene, cuts: dict[View, Cut], least: float) -> list[list[Panel]]:
    """The whole, and a closer look if that has less than this share of its area."""
    whole, closer = [], []
    for view, cut in cuts.items():
        whole.append(Panel(scene, view, bounds(view.project(cut.points)), view.title, probes=True))
        closer.append(Panel(scene, view, close_up(scene, view, cut), "Closer", probes=True))
    areas = np.array(
        [[np.ptp(own.window, axis=0).prod() for own in row] for row in (whole, closer)]
    )
    closer = closer if (areas[1] < least * areas[0]).any() else []
    if len(cuts) < 2:
        rows = [whole, closer] if whole[0].shape > 2 else [whole + closer]
        return [row for row in rows if row]
    extra = [own] if (own := _across_faults(scene, whole[1].view)) else []
    for panel in whole[:1] + closer[:1]:
        panel.sections = [own.view for own in whole[1:] + extra]
    # Beside a long section, the map would be tiny.
    rows = [whole[:1], whole[1:]] if whole[1].shape > 3 * whole[0].shape else [whole]
    return [row for row in (*rows, closer, extra) if row]


def model_figure(scene: Scene, views: list[View], *, mesh: bool) -> Figure:
    cuts = {view: cut for view in views if len((cut := view.slice(scene.grid)).parents)}
    rows = _rows(scene, cuts, 0.4 if mesh else 0.03)
    present = np.unique(scene.grid.labels)[: min(len(ROCKS), len(scene.materials))]
    figure = arranged(rows, foot=0.22 * -(-len(present) // 5) + 0.1)
    for panel in (panel for row in rows for panel in row):
        cut = cuts.get(panel.view) or panel.view.slice(scene.grid)
        panel.show(cut)
        panel.name_layers(cut)
        if panel.view.relief and panel.title != "Closer":
            _contours(panel, *panel.view.relief)
        if mesh:
            edges = outlines(panel.view.project(cut.points), scene.grid.cells[cut.parents])
            panel.overlay.lines(edges, colors="#7c828c", linewidths=0.2, zorder=1)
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
