"""Views of a model drawn to scale, and their places in a figure."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm, ListedColormap, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

from thm3d.arrays import Floats, Ints
from thm3d.report.overlay import Overlay
from thm3d.report.slices import Cut, Raster, outlines
from thm3d.report.style import DPI, ROCKS, WIDTH, Scale, plain
from thm3d.report.views import Scene, View

_LEFT, _BAR, _ABOVE, _BELOW, _TALLEST = 0.95, 1.0, 0.34, 0.52, 4.3  # inches
_THINNEST = 14  # a window that is longer than this many times its width is stretched


def bounds(points: Floats) -> Floats:
    flat = points.reshape(-1, 2)
    return np.array([flat.min(axis=0), flat.max(axis=0)])


def fitted(
    needed: Floats, limits: Floats, shapes: tuple[float, float], stretch: float = 1
) -> Floats:
    """A window round what is needed, with a margin, whose width over height is within `shapes`."""
    size = np.ptp(needed, axis=0) * (1, stretch)
    size = np.maximum(size + 0.22 * size.max() * np.array([1, 0.6]), 1e-3 * np.ptp(limits, axis=0))
    size = np.minimum(size, np.ptp(limits, axis=0) * (1, stretch))
    size = np.maximum(size, [size[1] * shapes[0], size[0] / shapes[1]]) / (1, stretch)
    size = np.minimum(size, np.ptp(limits, axis=0))
    low = np.clip(needed.mean(axis=0) - size / 2, limits[0], limits[1] - size)
    return np.array([low, low + size])


def close_up(scene: Scene, view: View, cut: Cut) -> Floats:
    """A window round the wells and sources, or else round the smallest cells."""
    flat = view.project(cut.points)
    if scene.active:
        box = bounds(np.concatenate([view.project(path) for path in scene.active]))
        order = np.argsort(np.linalg.norm(flat.mean(axis=1) - box.mean(axis=0), axis=1))
        cells = np.sort(np.unique(cut.grid.cells[cut.parents][order], return_index=True)[1])
        box = bounds(
            np.concatenate([box, flat[order[cells[: 150 if scene.solid else 700]]].mean(axis=1)])
        )
    else:
        sizes = np.ptp(cut.grid.points[cut.grid.simplices[cut.parents]], axis=1).max(axis=1)
        box = bounds(flat[sizes <= 1.5 * np.quantile(sizes, 0.1)])
    return fitted(box, bounds(flat), (1.3, 2.0) if view.kind == "section" else (1.0, 1.4))


@dataclass(eq=False)
class Panel:
    scene: Scene
    view: View
    window: Floats
    title: str
    scale: Scale | None = None  # drawn beside it
    sections: Sequence[View] = ()  # whose lines are drawn on it
    probes: bool = False  # whether they are named

    @property
    def _true_shape(self) -> float:
        width, height = np.ptp(self.window, axis=0)
        return float(width / height / self.view.stretch)

    @property
    def _exaggeration(self) -> float:
        shape = self._true_shape
        factor = np.ceil(max(shape, 1 / shape) / 6) if max(shape, 1 / shape) > _THINNEST else 1
        return float(factor if shape > 1 else 1 / factor)

    @property
    def shape(self) -> float:
        return self._true_shape / self._exaggeration

    def place(self, figure: Figure, box: Floats) -> None:
        """`box` has its left, bottom, width and height, in inches."""
        self.size = max(round(box[2] * DPI), 1), max(round(box[3] * DPI), 1)
        self._cut = functools.lru_cache(2)(self._rastered)
        whole = np.tile(figure.get_size_inches(), 2)
        self.axes: Axes = figure.add_axes(tuple(box / whole))
        (left, bottom), (right, top) = self.window
        axes, labels, factor = self.axes, list(self.view.labels), self._exaggeration
        if factor != 1:
            labels[factor > 1] += f", stretched × {max(factor, 1 / factor):.0f}"
        self._image = axes.imshow(
            np.zeros((1, 1, 4)), extent=(left, right, bottom, top), origin="lower", aspect="auto", interpolation="none"
        )  # fmt: skip
        axes.set(xlim=(left, right), ylim=(bottom, top), autoscale_on=False)
        up = self.scene.up
        if (
            up is not None
            and up.min() < -0.5
            and self.view.labels[1] == self.scene.label(self.scene.vertical)
        ):
            axes.invert_yaxis()
        axes.set(xlabel=labels[0], ylabel=labels[1])
        axes.set_title(
            plain(self.title if box[2] > 2 else self.title.partition(",")[0]), y=1, pad=5
        )
        for axis, length, room in ((axes.xaxis, box[2], 0.85), (axes.yaxis, box[3], 0.5)):
            axis.set_major_locator(MaxNLocator(max(int(length / room), 1), steps=[1, 2, 5, 10]))
            axis.set_major_formatter(FuncFormatter(_tick))
        self.overlay = overlay = Overlay(axes, self.scene, self.view, self.window, self.size)
        self._edges = overlay.lines(
            np.zeros((0, 2, 2)), colors="#4b5563", linewidths=0.5, zorder=1.5
        )
        if (wall := self.view.wall) is not None:
            edges = outlines(self.view.project(wall.points), wall.labels)
            overlay.lines(edges, colors="#374151", linewidths=0.5, zorder=1.5)
        overlay.marks(probes=self.probes)
        for section in self.sections:
            overlay.section(section)
        overlay.faults()
        if self.scale:
            height = max(min(box[3], 3.6), 1.3)
            bar = np.array([box[0] + box[2] + 0.14, box[1] + (box[3] - height) / 2, 0.14, height])
            _colour_bar(figure.add_axes(tuple(bar / whole)), self.scale, height)

    def _rastered(self, cut: Cut) -> tuple[Raster, Ints, Floats]:
        flat = self.view.project(cut.points)
        raster = Raster(flat, self.window, self.size)
        layered = self.view.kind not in ("top", "fault")
        labels = cut.labels if layered else np.zeros(len(flat), int)
        return raster, raster.labels(labels), outlines(flat, labels)

    def raster(self, cut: Cut) -> Raster:
        return self._cut(cut)[0]

    def show(self, cut: Cut, image: Floats | None = None, scale: Scale | None = None) -> None:
        """The rock, and over it a field. Under a field, the rock is pale."""
        _, labels, edges = self._cut(cut)
        rocks = to_rgba_array(ROCKS)
        if scale:
            greys = np.array([0.955, 0.88, 0.935, 0.85] * 3)[: len(rocks), None]
            rocks[:, :3] = greys * (1, 0.99, 0.96)
        pixels = _packed(np.vstack([rocks, np.ones(4)]))[
            np.where(labels < 0, -1, labels % len(rocks))
        ]
        if scale and image is not None:
            field = _packed(scale.colours * scale.colours[:, 3:])[scale.bands(image)]
            np.copyto(pixels, field, where=np.isfinite(image) & (field > 0))
        self._image.set_data(pixels[..., None].view(np.uint8))
        self._edges.set_segments(list(edges))

    def redraw(self) -> None:
        """What lies within its frame."""
        axes = self.axes
        for artist in sorted(
            [*axes.images, *axes.collections, *axes.lines, *axes.texts, *axes.spines.values()],
            key=lambda artist: artist.get_zorder(),
        ):
            axes.draw_artist(artist)

    def name_layers(self, cut: Cut) -> None:
        if (wall := self.view.wall) is not None:
            self.overlay.layers(self.raster(wall).labels(wall.labels))
        elif self.view.kind != "map":
            self.overlay.layers(self._cut(cut)[1])


def _packed(colours: Floats) -> NDArray[np.uint32]:
    return (255 * colours).round().astype(np.uint8).view(np.uint32)[:, 0]


def _tick(value: float, _: object = None) -> str:
    return f"{float(f'{value:.10g}') + 0.0:,.10g}".replace("-", "\N{MINUS SIGN}")


def _colour_bar(axes: Axes, scale: Scale, height: float) -> None:
    colours = ListedColormap(np.column_stack([scale.colours[:, :3], np.ones(len(scale.colours))]))
    extend: Any = ("neither", "min", "max", "both")[scale.beyond[0] + 2 * scale.beyond[1]]
    norm = BoundaryNorm(scale.levels, len(scale.colours))
    bar = Colorbar(axes, cmap=colours, norm=norm, extend=extend, spacing="uniform")
    ticks = scale.levels[:: int(np.ceil(len(scale.levels) * 0.125 / height))]
    order, label = int(np.floor(np.log10(np.abs(scale.levels).max()))), scale.label
    power = 0 if -3 < order < 4 else 3 * round(order / 3)
    if power:
        factor = "10" + str(power).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
        label = label.replace("[", f"[{factor} ") if "[" in label else f"{label} [{factor}]"
    bar.set_ticks(list(ticks), labels=[_tick(round(own / 10.0**power, 10)) for own in ticks])
    bar.set_label(label.strip(), fontsize=8.5)
    axes.minorticks_off()


def arranged(rows: Sequence[Sequence[Panel]], head: float = 0.0, foot: float = 0.0) -> Figure:
    """The panels of a row are equally high. Each row leaves room for a scale at its end."""
    scaled, boxes, top = any(panel.scale for row in rows for panel in row), [], head
    for row in rows:
        gaps = [_BAR * bool(panel.scale) for panel in row[:-1]] + [_BAR if scaled else 0.3]
        room, shapes = WIDTH - len(row) * _LEFT - sum(gaps), [panel.shape for panel in row]
        height = min(room / sum(shapes), _TALLEST)
        slot = max(height, 1.3 * any(panel.scale for panel in row))
        spare = (room - height * sum(shapes)) / (len(row) + 1)
        left, top = 0.0, top + _ABOVE + slot
        for shape, gap in zip(shapes, gaps, strict=True):
            left += _LEFT + spare
            boxes.append([left, (slot - height) / 2 - top, shape * height, height])
            left += shape * height + gap
        top += _BELOW
    figure = Figure((WIDTH, round((top + foot) * DPI) / DPI), dpi=DPI)
    for panel, box in zip((panel for row in rows for panel in row), boxes, strict=True):
        panel.place(figure, np.round(np.add(box, [0, top + foot, 0, 0]) * DPI) / DPI)
    return figure
