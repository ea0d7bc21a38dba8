"""Views of a model, drawn to scale with their layers, wells and faults."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colorbar import Colorbar
from matplotlib.colors import BoundaryNorm, ListedColormap, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FuncFormatter, MaxNLocator

from thm3d.arrays import Floats, Ints
from thm3d.report.slices import Cut, Raster, outlines
from thm3d.report.style import DPI, FAULT, INK, ROCKS, WIDTH, Scale, plain
from thm3d.report.views import Mark, Scene, View

_LEFT, _BAR, _ABOVE, _BELOW, _TALLEST = 0.95, 1.0, 0.34, 0.52, 4.3  # inches
_THINNEST = 14  # a window that is longer than this many times its width is stretched
_MOST_NAMES = 16
_HALO = [withStroke(linewidth=2.2, foreground="white", alpha=0.85)]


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
        box = bounds(np.concatenate([box, flat[order[cells[:150]]].mean(axis=1)]))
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
    section: View | None = None  # whose line is drawn on it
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
        whole = np.tile(figure.get_size_inches(), 2)
        self.axes: Axes = figure.add_axes(tuple(box / whole))
        (left, bottom), (right, top) = self.window
        axes, title, factor = self.axes, self.title, self._exaggeration
        if factor != 1:
            stretched = f"{'heights' if factor > 1 else 'widths'} × {max(factor, 1 / factor):.0f}"
            title = f"{title} ({stretched})" if title else stretched.capitalize()
        self._image = axes.imshow(
            np.zeros((1, 1, 4)), extent=(left, right, bottom, top), origin="lower", aspect="auto", interpolation="none"
        )  # fmt: skip
        self._edges = LineCollection([], colors="#4b5563", linewidths=0.5)
        axes.add_collection(self._edges, autolim=False)
        axes.set(xlim=(left, right), ylim=(bottom, top), autoscale_on=False)
        up = self.scene.up
        if (
            up is not None
            and up.min() < -0.5
            and self.view.labels[1] == self.scene.label(self.scene.vertical)
        ):
            axes.invert_yaxis()
        axes.set(xlabel=self.view.labels[0], ylabel=self.view.labels[1])
        axes.set_title(plain(title), y=1, pad=5)
        for axis, length, room in ((axes.xaxis, box[2], 0.85), (axes.yaxis, box[3], 0.5)):
            axis.set_major_locator(MaxNLocator(max(int(length / room), 1), steps=[1, 2, 5, 10]))
            axis.set_major_formatter(FuncFormatter(_tick))
        self._taken: list[Floats] = []
        self._marks()
        self._faults()
        self._wall()
        self._section_line()
        if self.scale:
            height = max(min(box[3], 3.6), 1.3)
            bar = np.array([box[0] + box[2] + 0.14, box[1] + (box[3] - height) / 2, 0.14, height])
            _colour_bar(figure.add_axes(tuple(bar / whole)), self.scale, height)

    @functools.cache  # noqa: B019
    def _cut(self, cut: Cut) -> tuple[Raster, Ints, Floats]:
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
        chosen = np.where(labels < 0, 0, 1 + labels % len(rocks))
        colours = np.vstack([np.ones(4), rocks, *([scale.colours] if scale else [])])
        if scale and image is not None:
            bands = scale.bands(image)
            coloured = np.isfinite(image) & (scale.colours[bands, 3] > 0)
            chosen = np.where(coloured, 1 + len(rocks) + bands, chosen)
        self._image.set_data((255 * colours).round().astype(np.uint8)[chosen])
        self._edges.set_segments(list(edges))

    def redraw(self) -> None:
        """What lies within its frame."""
        axes = self.axes
        for artist in sorted(
            [*axes.images, *axes.collections, *axes.lines, *axes.texts, *axes.spines.values()],
            key=lambda artist: artist.get_zorder(),
        ):
            axes.draw_artist(artist)

    def _within(self, points: Floats) -> Any:
        slack = 1e-3 * np.ptp(self.window, axis=0)
        return ((points >= self.window[0] - slack) & (points <= self.window[1] + slack)).all(
            axis=-1
        )

    def _take(self, box: Floats) -> bool:
        """Reserve room for a name, in points, if it is free."""
        free = not any(((box[0] < own[1]) & (box[1] > own[0])).all() for own in self._taken)
        self._taken += [box] * free
        return free

    def _name(
        self, text: str, point: Floats, offset: float = 7, first: int = 1, **style: Any
    ) -> None:
        """Beside a point, where it is inside the frame and covers no other name."""
        text, size = plain(text), np.array(self.size) * 72 / DPI
        at, half = (
            (point - self.window[0]) / np.ptp(self.window, axis=0) * size,
            np.array([2.5 * len(text) + 1, 5.5]),
        )
        way = -1 if self.axes.yaxis_inverted() else 1
        for side in ((first, 1), (first, -1), (-first, 1), (-first, -1)):
            shift = np.array([side[0] * (half[0] + 0.7 * offset), side[1] * offset])
            box = np.array([at + shift - half, at + shift + half])
            if (box[0] >= 0).all() and (box[1] <= size).all() and self._take(box):
                self.axes.annotate(
                    text, tuple(point), (side[0] * 0.7 * offset, way * shift[1]), textcoords="offset points", fontsize=8,
                    ha="left" if side[0] > 0 else "right", va="center", path_effects=_HALO, annotation_clip=False, **style,
                )  # fmt: skip
                return

    def _paths(self, mark: Mark) -> list[Floats]:
        """Wells are projected from any distance; the rest is shown only near the cut."""
        view, paths = self.view, mark.paths
        if mark.kind == "probe" and view.kind != "plane" and not view.away:
            return []
        if view.away and mark.kind != "well" and (view.kind == "section" or mark.kind == "probe"):
            near = 0.01 * np.ptp(self.window, axis=0).max()
            ranges = (view.away(path) for path in paths)
            paths = [
                p
                for p, own in zip(paths, ranges, strict=True)
                if own.min() < near and own.max() > -near
            ]
        return [view.project(path) for path in paths]

    def _marks(self) -> None:
        axes, pixel, named = self.axes, np.ptp(self.window, axis=0) / self.size, []
        for mark in self.scene.marks:
            paths = self._paths(mark)
            if mark.course is not None and self.view.kind != "fault":
                axes.plot(*self.view.project(mark.course).T, color=INK, linewidth=0.8)
            for path in paths:
                if (np.ptp(path, axis=0) / pixel).max() > 7:
                    width = 2.2 if mark.kind == "well" else 1.2
                    axes.plot(*path.T, color=INK, linewidth=width, solid_capstyle="butt")
                elif self._within(middle := path.mean(axis=0)):
                    shape = {"probe": "^", "source": "D"}.get(mark.kind, "o")
                    face = "white" if mark.kind == "probe" else INK
                    axes.plot(
                        *middle,
                        shape,
                        ms=4.5,
                        mfc=face,
                        mec=INK if face == "white" else "white",
                        mew=0.6,
                        clip_on=False,
                    )
            spots = np.concatenate(
                [np.zeros((0, 2)), *(np.linspace(p[0], p[-1], 9) for p in paths)]
            )
            if len(spots := spots[self._within(spots)]):
                named.append((mark, spots[(spots / pixel @ (0.01, 1)).argmax()]))
        named = [own for own in named if own[0].kind != "probe" or self.probes]
        middle = np.median([spot[0] for _, spot in named] or [0])
        for mark, spot in named if len(named) <= _MOST_NAMES else ():
            # Outwards, so that no name stands over its neighbour's well.
            weight, first = (
                "normal" if mark.kind == "probe" else "bold",
                -1 if spot[0] < middle - pixel[0] else 1,
            )
            self._name(mark.name, spot, 7, first, fontweight=weight)

    def _faults(self) -> None:
        if not (self.scene.faults and self.view.trace):
            return
        traces = self.view.trace(self.scene.faults)
        segments, names = self.view.project(traces.points), self.scene.fault_names
        lines = LineCollection(
            list(segments), colors=FAULT, linewidths=1.3, capstyle="round", zorder=2.1
        )
        self.axes.add_collection(lines, autolim=False)
        for label, name in enumerate(names) if len(names) <= _MOST_NAMES else ():
            own = segments[traces.labels == label]
            spots = np.linspace(own[:, 0], own[:, 1], 9).reshape(-1, 2)
            shares = (spots - self.window[0]) / np.ptp(self.window, axis=0)
            if (inside := np.flatnonzero((np.abs(shares - 0.5) < 0.42).all(axis=1))).size:
                self._name(
                    name, spots[inside[(shares[inside] @ (-0.1, 1)).argmin()]], 5, color=FAULT
                )

    def _wall(self) -> None:
        """The layers under a fault."""
        if self.view.wall is not None:
            edges = outlines(self.view.project(self.view.wall.points), self.view.wall.labels)
            lines = LineCollection(list(edges), colors="#374151", linewidths=0.5, zorder=1.5)
            self.axes.add_collection(lines, autolim=False)

    def _section_line(self) -> None:
        if self.section is None:
            return
        line = self.view.project(self.section.line)
        spots = np.linspace(line[:-1], line[1:], 4000, axis=1).reshape(-1, 2)
        self.axes.plot(*line.T, color="#4b5563", linewidth=0.6, dashes=(7, 4))
        if len(spots := spots[self._within(spots)]):
            self._name("A", spots[0], 6)
            self._name("B", spots[-1], 6)

    def name_layers(self, cut: Cut) -> None:
        """Each at its left end, if it is thick enough there."""
        labels, names = self._cut(cut)[1], self.scene.materials
        if (wall := self.view.wall) is not None:
            labels = self.raster(wall).labels(wall.labels)
        present = np.unique(labels[labels >= 0])
        for label in present if 1 < len(present) <= _MOST_NAMES and self.view.kind != "map" else ():
            width = round((5 * len(plain(names[label])) + 8) * DPI / 72)
            for left in range(0, self.size[0] - width, 12):
                rows = np.flatnonzero(
                    (labels[:, left : left + width : 4] == label).mean(axis=1) > 0.7
                )
                corner = np.array([left, rows[len(rows) // 2] + 0.5]) if len(rows) >= 7 else None
                if corner is not None and self._take(
                    (corner + np.array([[0, -8], [width, 8]])) * 72 / DPI
                ):
                    share = corner / self.size
                    spot = self.window[0] + share * np.ptp(self.window, axis=0)
                    self.axes.annotate(
                        plain(names[label]), tuple(spot), (4, 0), textcoords="offset points", va="center_baseline",
                        fontsize=7.5, fontstyle="italic", color="#374151", path_effects=_HALO,
                    )  # fmt: skip
                    break


def _tick(value: float, _: object = None) -> str:
    return f"{float(f'{value:.10g}') + 0.0:,.10g}".replace("-", "\N{MINUS SIGN}")


def _colour_bar(axes: Axes, scale: Scale, height: float) -> None:
    colours = ListedColormap(np.column_stack([scale.colours[:, :3], np.ones(len(scale.colours))]))
    extend: Any = ("neither", "min", "max", "both")[scale.beyond[0] + 2 * scale.beyond[1]]
    norm = BoundaryNorm(scale.levels, len(scale.colours))
    bar = Colorbar(axes, cmap=colours, norm=norm, extend=extend, spacing="uniform")
    ticks = scale.levels[:: int(np.ceil(len(scale.levels) * 0.125 / height))]
    bar.set_ticks(
        list(ticks),
        labels=[_tick(round(own, 12 - int(np.log10(np.abs(ticks).max())))) for own in ticks],
    )
    bar.set_label(scale.label, fontsize=8.5)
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
