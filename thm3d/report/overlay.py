"""What is drawn over a view: wells, faults, the lines of sections, and names that do not collide."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from thm3d.arrays import Bools, Floats, Ints
from thm3d.report.style import DPI, FAULT, INK, plain
from thm3d.report.views import Mark, Scene, View

_MOST_NAMES = 16  # of one kind
_HALO = [withStroke(linewidth=2.2, foreground="white", alpha=0.85)]
_RIM = [withStroke(linewidth=3.4, foreground="white", alpha=0.8)]
_DOTS: dict[str, dict[str, Any]] = {
    "probe": {"marker": "^", "mfc": "white", "mec": INK},
    "source": {"marker": "D", "mfc": INK, "mec": "white"},
    "well": {"marker": "o", "mfc": INK, "mec": "white"},
    "borehole": {"marker": "o", "mfc": INK, "mec": "white"},
}


class Overlay:
    """Room is measured in points, from the window's corner."""

    def __init__(
        self, axes: Axes, scene: Scene, view: View, window: Floats, pixels: tuple[int, int]
    ) -> None:
        self._axes, self._scene, self._view, self._window = axes, scene, view, window
        self._size, self._taken = np.array(pixels) * 72 / DPI, list[Floats]()

    def _on_paper(self, points: Floats) -> Floats:
        return np.asarray((points - self._window[0]) / np.ptp(self._window, axis=0) * self._size)

    def _within(self, points: Floats, margin: float = -1e-3) -> Bools:
        return np.asarray(
            (np.abs(self._on_paper(points) / self._size - 0.5) <= 0.5 - margin).all(axis=-1)
        )

    def _take(self, box: Floats) -> bool:
        inside = (box[0] >= 0).all() and (box[1] <= self._size).all()
        free = inside and not any(
            ((box[0] < own[1]) & (box[1] > own[0])).all() for own in self._taken
        )
        self._taken += [box] if free else []
        return bool(free)

    def _name(self, text: str, point: Floats, first: int = 1, **style: Any) -> bool:
        """Beside a point, on the `first` side if there is room."""
        text = plain(text)
        half, way = np.array([2.6 * len(text), 4.5]), -1 if self._axes.yaxis_inverted() else 1
        for across, up in ((first, 1), (first, -1), (-first, 1), (-first, -1)):
            middle = self._on_paper(point) + np.array([across * (half[0] + 4.5), up * 7])
            if self._take(np.array([middle - half, middle + half])):
                self._axes.annotate(
                    text, tuple(point), (across * 4.5, way * up * 7), textcoords="offset points", fontsize=8, va="center",
                    ha="left" if across > 0 else "right", path_effects=_HALO, annotation_clip=False, **style,
                )  # fmt: skip
                return True
        return False

    def _paths(self, mark: Mark) -> list[Floats]:
        """Wells are projected from any distance; the rest is shown only near the cut."""
        view, paths = self._view, mark.paths
        if view.kind == "fault" and view.away:
            crossings = [_crossings(path, view.away(path)) for path in paths]
            paths = [point[None] for own in crossings for point in own] or paths
        if mark.kind == "probe" and view.kind != "plane" and not view.away:
            return []
        if view.away and mark.kind != "well" and (view.kind == "section" or mark.kind == "probe"):
            near = 0.01 * np.ptp(self._window, axis=0).max()
            pairs = ((path, view.away(path)) for path in paths)
            paths = [path for path, away in pairs if away.min() < near and away.max() > -near]
        return [view.project(path) for path in paths]

    def _path(self, path: Floats, kind: str) -> None:
        paper = self._on_paper(path)
        if np.ptp(paper, axis=0).max() > 7:
            style: dict[str, Any] = (
                {"lw": 2.2, "path_effects": _RIM} if kind == "well" else {"lw": 1.2}
            )
            self._axes.plot(*path.T, color=INK, solid_capstyle="butt", **style)
        elif self._within(middle := path.mean(axis=0)):
            self._axes.plot(*middle, ms=4.5, mew=0.6, clip_on=False, **_DOTS[kind])
        self._taken += [np.array([own - 2, own + 2]) for own in np.linspace(paper[0], paper[-1], 5)]

    def marks(self, *, probes: bool) -> None:
        """`probes` says whether those are named too."""
        named = []
        for mark in self._scene.marks:
            if mark.course is not None and self._view.kind != "fault":
                self._axes.plot(*self._view.project(mark.course).T, color=INK, linewidth=0.8)
            spots = [np.zeros((0, 2))]
            for path in self._paths(mark):
                self._path(path, mark.kind)
                spots.append(np.linspace(path[0], path[-1], 9))
            seen = np.concatenate(spots)
            if len(seen := seen[self._within(seen)]) and (probes or mark.kind != "probe"):
                named.append((mark, seen[(self._on_paper(seen) @ (0.01, 1)).argmax()]))
        middle = np.median([spot[0] for _, spot in named] or [0]) - 1e-3 * np.ptp(
            self._window[:, 0]
        )
        # Outwards, so that no name stands over its neighbour's well.
        for mark, spot in named if len(named) <= _MOST_NAMES else ():
            weight = "normal" if mark.kind == "probe" else "bold"
            self._name(mark.name, spot, -1 if spot[0] < middle else 1, fontweight=weight)

    def faults(self) -> None:
        if not (self._scene.faults and self._view.trace):
            return
        traces, names = self._view.trace(self._scene.faults), self._scene.fault_names
        segments = self._view.project(traces.points)
        self.lines(segments, colors=FAULT, linewidths=1.3, capstyle="round", zorder=1.9)
        for label, name in enumerate(names) if len(names) <= _MOST_NAMES else ():
            own = segments[traces.labels == label]
            spots = np.linspace(own[:, 0], own[:, 1], 9).reshape(-1, 2)
            spots = spots[self._within(spots, 0.08)]
            spots = spots[np.argsort(self._on_paper(spots) @ (-0.1, 1))]
            any(self._name(name, spot, color=FAULT) for spot in spots[:: len(spots) // 6 + 1])

    def lines(self, segments: Floats, **style: Any) -> LineCollection:
        lines = LineCollection(list(segments), **style)
        self._axes.add_collection(lines, autolim=False)
        return lines

    def section(self, section: View) -> None:
        line = self._view.project(section.line)
        spots = np.linspace(line[:-1], line[1:], 4000, axis=1).reshape(-1, 2)
        self._axes.plot(*line.T, color="#4b5563", linewidth=0.6, dashes=(7, 4), zorder=1.8)
        if len(spots := spots[self._within(spots)]):
            self._name(section.ends[0], spots[0])
            self._name(section.ends[1], spots[-1])

    def layers(self, labels: Ints) -> None:
        """From each pixel's material. A name stands in its layer, as far left as there is room."""
        present, names = np.unique(labels[labels >= 0]), self._scene.materials
        for label in present if 1 < len(present) <= _MOST_NAMES else ():
            width = round((4.4 * len(plain(names[label])) + 6) * DPI / 72)
            for left in range(0, labels.shape[1] - width, 12):
                rows = np.flatnonzero(
                    (labels[:, left : left + width : 4] == label).mean(axis=1) > 0.6
                )
                rows = max(np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1), key=len)
                start = np.array([left, rows.mean() + 0.5 if len(rows) >= 6 else -99]) * 72 / DPI
                if self._take(start + np.array([[0, -4], [width * 72 / DPI, 4]])):
                    spot = self._window[0] + start / self._size * np.ptp(self._window, axis=0)
                    self._axes.annotate(
                        plain(names[label]), tuple(spot), (4, 0), textcoords="offset points", va="center_baseline",
                        fontsize=7.5, fontstyle="italic", color="#374151", path_effects=_HALO,
                    )  # fmt: skip
                    break


def _crossings(path: Floats, away: Floats) -> Floats:
    legs = np.flatnonzero((away[:-1] < 0) != (away[1:] < 0))
    shares = away[legs] / (away[legs] - away[legs + 1])
    return np.asarray(path[legs] + shares[:, None] * (path[legs + 1] - path[legs]))
