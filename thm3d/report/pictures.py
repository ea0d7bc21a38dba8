"""PyVista pictures of the last state: slices through the wells or sources, and the deformed shape."""

import io
import os
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from thm3d.arrays import Floats
from thm3d.case.kinds import TEMPERATURE
from thm3d.case.units import parse_unit
from thm3d.results.stored import Results

_COLOURS = {"temperature": "coolwarm", "pressure": "viridis", "displacement": "magma"}


def pictures(results: Results) -> Iterator[tuple[str, bytes]]:
    """Captions and PNG images."""
    if sys.platform == "linux":  # Mesa's EGL needs no display and no graphics card
        os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", "vtkEGLRenderWindow")
    grid, solid = results.grid(), results.summary["dimension"] == 3
    landmarks = {name: np.array(path) for name, path in results.summary["landmarks"].items()}
    for name in (name for name in ("temperature", "pressure") if name in results.fields):
        title, values = name, grid[name]
        # Against a strong initial gradient, the change would not show.
        if (
            len(results.times) > 1
            and results.times[0] == 0
            and np.ptp(first := results.field(name, 0)) > 0.2 * np.ptp(values)
        ):
            if np.array_equal(results.points(0), results.points()):
                title, values = f"{name} change", values - first
        grid["shown"] = values
        shown = _slices(grid, landmarks) if solid else grid
        where = (
            ", on slices through " + ("the wells and sources" if landmarks else "its extreme")
            if solid
            else ""
        )
        yield title.capitalize() + where, _render(results, shown, grid, landmarks, name, title)
    if "displacement" in results.fields:
        size = np.linalg.norm(grid["displacement"], axis=1)
        grid["shown"], factor = size, 0.05 * grid.length / (size.max() or 1)
        warped = deformed(grid, factor)
        yield (
            "Deformed shape, with the largest displacement drawn as 5 % of the model",
            _render(results, warped, grid, {}, "displacement", "displacement"),
        )


def deformed(grid: Any, factor: float) -> Any:
    """The jumps between cells are averaged: magnified, they would look like cracks."""
    warped = grid.copy(deep=False)
    # Rounded, as neighbours compute a shared point separately.
    places = np.round((grid.points - grid.center) / grid.length * 1e7).astype(np.int64)
    shared = np.unique(places, axis=0, return_inverse=True)[1].ravel()
    sums = np.column_stack([np.bincount(shared, part) for part in grid["displacement"].T])
    warped["mean"] = (sums / np.bincount(shared)[:, None])[shared]
    return warped.warp_by_vector("mean", factor=factor)


def _slices(grid: Any, landmarks: dict[str, Floats]) -> Any:
    """A vertical plane through the two landmarks that lie farthest apart, and a level one."""
    values, (low, high) = grid["shown"], np.reshape(grid.bounds, (3, 2)).T
    departure = np.abs(values - np.median(values))
    points = (
        np.concatenate([*landmarks.values()])
        if landmarks
        else grid.points[departure >= 0.9 * departure.max()].mean(axis=0)[None]
    )
    farthest = points[np.linalg.norm((points - points[0])[:, :2], axis=1).argmax()]
    along = (farthest - points[np.linalg.norm((points - farthest)[:, :2], axis=1).argmax()])[:2]
    normal = np.array([-along[1], along[0], 0]) if along.any() else np.array([0.0, 1, 0])
    # Slightly off, so that no plane lies on the mesh's own faces.
    centre = np.clip(
        points.mean(axis=0) + 1e-5 * (high - low),
        low + 1e-4 * (high - low),
        high - 1e-4 * (high - low),
    )
    planes = grid.slice(normal, origin=centre), grid.slice("z", origin=centre)
    return planes[0].merge(planes[1], merge_points=False)


def _frame(plotter: Any, points: Floats) -> None:
    """Fit the points into the window, above the colour bar, whatever the model's shape."""
    camera, (width, height) = plotter.camera, plotter.window_size
    camera.enable_parallel_projection()
    seen = (points - camera.focal_point) @ np.reshape(
        camera.GetViewTransformMatrix().GetData(), (4, 4)
    )[:2, :3].T
    across, up = np.abs(seen).max(axis=0)
    camera.parallel_scale = max(across * height / width / 0.9, up / 0.82)
    camera.SetWindowCenter(0, -0.15)


def _render(
    results: Results, shown: Any, whole: Any, landmarks: dict[str, Floats], field: str, title: str
) -> bytes:
    import pyvista
    from matplotlib.image import imsave

    unit = results.summary["field_units"][field].replace("case units", "")
    if title != field and field == "temperature" and parse_unit(unit, TEMPERATURE).scale == 1:
        unit = unit and "K"  # a change has no offset
    with pyvista.vtk_verbosity("off"):
        plotter: Any = pyvista.Plotter(off_screen=True, window_size=[1100, 680])
        plotter.set_background("white")
        bar = {
            "title": title + (f" [{unit}]" if unit else "") + "\n",
            "color": "black",
            "fmt": "%.4g",
            "position_x": 0.2,
            "position_y": 0.02,
            "n_labels": 5,
        }
        limits = (whole["shown"].min(), whole["shown"].max())
        if title != field and field == "temperature":  # no change is the neutral colour
            limits = (-np.abs(limits).max(), np.abs(limits).max())
        if shown.n_points:
            plotter.add_mesh(
                shown,
                scalars="shown",
                cmap=_COLOURS[field],
                clim=limits,
                ambient=0.55,
                diffuse=0.5,
                scalar_bar_args=bar | {"title_font_size": 18, "label_font_size": 16},
            )
        plotter.add_mesh(whole.outline(), color="gray")
        for path in (path for path in landmarks.values() if len(path) > 1):
            plotter.add_mesh(
                pyvista.lines_from_points(path).tube(radius=whole.length / 500), color="black"
            )
        if landmarks:
            names = [name.replace("$", "S") for name in landmarks]  # VTK would typeset mathematics
            heads = np.array([path[0] for path in landmarks.values()])
            plotter.add_point_labels(
                heads,
                names,
                font_size=15,
                shape_color="white",
                shape_opacity=0.6,
                point_color="black",
                always_visible=True,
            )
        if results.summary["dimension"] == 3:
            plotter.view_vector((-0.45, -1, 0.6), (0, 0, 1))
        else:
            (plotter.view_yz, plotter.view_xz, plotter.view_xy)[
                int(np.argmin(np.ptp(np.reshape(whole.bounds, (3, 2)), axis=1)))
            ]()
        plotter.add_axes(color="black")
        _frame(plotter, np.concatenate([whole.outline().points, shown.points]))
        image = plotter.screenshot(return_img=True)
        plotter.close()
    stream = io.BytesIO()
    imsave(stream, np.ascontiguousarray(image), format="png")
    return stream.getvalue()
