"""Where a model is cut: a map through its reservoir, and a section through its wells."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt, map_coordinates

from thm3d.arrays import Floats
from thm3d.report.slices import Cut, Grid, Raster, cut, skin, whole
from thm3d.results.wording import number

_MOST_BENDS = 6  # wells that one section winds through
_OFF = 1.37e-5  # of the model's size, so that no cut lies on the mesh's own faces


@dataclass(frozen=True, eq=False)
class Mark:
    """A well, a field of boreholes, a source or a probe."""

    name: str
    kind: str
    paths: list[Floats]  # where it acts
    course: Floats | None = None  # all of a well


@dataclass(frozen=True, eq=False)
class View:
    kind: str  # map, top, section, plane or fault
    title: str
    labels: tuple[str, str]
    project: Callable[[Floats], Floats]
    slice: Callable[[Grid], Cut]
    trace: Callable[[Grid], Cut] | None = None  # of faults
    away: Callable[[Floats], Floats] | None = None  # how far points lie from it
    stretch: float = 1.0  # of its second axis, to true lengths
    line: Floats = field(default_factory=lambda: np.zeros((0, 3)))  # a section's, on a map
    ends: str = ""  # the letters at the ends of that line
    wall: Cut | None = None  # the rock under a plane fault
    relief: tuple[Floats, Floats] | None = None  # the top of a map's layer, and that image's window


def marks_of(layout: dict[str, Any], landmarks: dict[str, Any]) -> list[Mark]:
    """Older results have only `landmarks`."""
    if not layout:
        return [Mark(name, "source", [np.array(path)]) for name, path in landmarks.items()]
    marks = [
        Mark(name, "well", [np.array(own) for own in well["open"]], np.array(well["path"]))
        for name, well in layout["wells"].items()
    ]
    holes = layout["boreholes"]
    marks += [Mark(name, "borehole", list(map(np.array, own))) for name, own in holes.items()]
    sources = ((name, own) for name, own in layout["sources"].items() if name not in holes)
    marks += [Mark(name, "source", [np.array(own)]) for name, own in sources]
    return marks + [
        Mark(name, "probe", [np.array([own])]) for name, own in layout["probes"].items()
    ]


def _middle(path: Floats) -> Floats:
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(path, axis=0), axis=1)))
    return np.array([np.interp(along[-1] / 2, along, own) for own in path.T])


class Scene:
    """What all pictures of a model share."""

    def __init__(
        self, grid: Grid, faults: Grid | None, summary: dict[str, Any], *, physical: bool
    ) -> None:
        """`summary` needs only the layout and the names of materials and faults."""
        layout = summary.get("layout", {})
        self.grid, self.faults, self.unit = grid, faults, " [m]" if physical else ""
        self.materials: list[str] = summary.get("materials", [])
        self.fault_names: list[str] = summary.get("fault_names", [])
        self.marks = marks_of(layout, summary.get("landmarks", {}))
        self.low, self.high = grid.points.min(axis=0), grid.points.max(axis=0)
        self.solid, self._revolved = grid.simplices.shape[1] == 4, layout.get("axisymmetric")
        up = layout.get("up", [0, 0, 1] if self.solid else None)
        self.up = None if up is None else np.array(up, float)
        self.vertical = 2 if self.up is None else int(np.abs(self.up).argmax())
        left_out = self.vertical if self.solid else 2 - int(np.argmin((self.high - self.low)[::-1]))
        self.axes = [axis for axis in range(3) if axis != left_out]  # of a map, or of a 2D model
        self.active = [path for mark in self.marks if mark.kind != "probe" for path in mark.paths]

    def label(self, axis: int) -> str:
        return ("radius" if self._revolved and axis == self.axes[0] else "xyz"[axis]) + self.unit

    def _flat(self, kind: str, title: str, *cuts: Any) -> View:
        labels = self.label(self.axes[0]), self.label(self.axes[1])
        return View(kind, title, labels, lambda points: points[..., self.axes], *cuts)

    def top(self) -> View:
        up = self.up
        assert up is not None
        return self._flat("top", "Top of the model", lambda grid: skin(grid, up)[0])

    def views(self, focus: Floats | None = None) -> list[View]:
        """Through the wells, or else the boreholes, the sources, the `focus` or the middle."""
        if not self.solid:
            return [self._flat("plane", "", whole, whole)]
        paths = [(self.low + self.high if focus is None else 2 * focus)[None] / 2]
        for kind in ("source", "borehole", "well"):
            marks = [mark for mark in self.marks if mark.kind == kind]
            own = [[np.concatenate(m.paths)] if kind == "well" else m.paths for m in marks]
            paths = [path for each in own for path in each] or paths
        margin = 4 * _OFF * (self.high - self.low)
        paths = [np.clip(path, self.low + margin, self.high - margin) for path in paths]
        middles = np.array([_middle(path) for path in paths])
        section = self._section(middles, paths[0])
        return [(marks and self._along_layer(middles)) or self._level(middles), section]

    def _level(self, middles: Floats) -> View:
        axis = self.vertical
        height = np.sort(middles[:, axis])[len(middles) // 2]
        size = self.high[axis] - self.low[axis]

        def across(grid: Grid) -> Cut:
            return cut(grid, grid.points[:, axis] - height - _OFF * size)

        shown = round(float(height), 2 - int(np.floor(np.log10(size))))
        title = f"Map at {'xyz'[axis]} = {shown + 0.0:,.10g}{' m' * bool(self.unit)}"
        return self._flat("map", title, across, across, lambda points: points[..., axis] - height)

    def _along_layer(self, middles: Floats) -> View | None:
        """A level cut would miss most of a reservoir that dips, so this follows the wells' layer."""
        grid, axis = self.grid, self.vertical
        found = [self._material_at(point) for point in middles]
        label = max(found, key=found.count)
        if label < 0 or (grid.labels == label).all() or self.up is None:
            return None
        window = np.array([self.low, self.high])[:, self.axes]
        sides = skin(grid.only(grid.labels == label), np.eye(3)[axis])
        top, base = (
            Raster(own.points[..., self.axes], window, (600, 600)).image(own.points[..., axis])
            for own in sides
        )
        lacking = np.isnan(top + base)
        if lacking.mean() > 0.9 or np.nanmean(top - base) > 0.3 * np.ptp(window, axis=0).min():
            return None
        nearest = tuple(distance_transform_edt(lacking, return_indices=True)[1])

        def read(image: Floats, points: Floats) -> Floats:
            pixels = (points[:, self.axes] - window[0]) / np.ptp(window, axis=0) * 600 - 0.5
            return np.asarray(
                map_coordinates(image[nearest], pixels.T[::-1], order=1, mode="nearest")
            )

        inside = middles[np.array(found) == label]
        share = np.mean(
            (inside[:, axis] - read(base, inside)) / (read(top - base, inside) + 1e-300)
        )
        surface = base + (np.clip(share, 0.15, 0.85) + 100 * _OFF) * (top - base)

        def across(grid: Grid) -> Cut:
            return cut(grid, grid.points[:, axis] - read(surface, grid.points))

        view = self._flat("map", f"Map within {self.materials[label]}", across, across)
        return replace(view, relief=(top, window))

    def _material_at(self, point: Floats) -> int:
        level = cut(self.grid, self.grid.points[:, self.vertical] - point[self.vertical])
        window = point[self.axes] + np.array([[-1.0], [1.0]]) * 1e-4 * (self.high - self.low).max()
        return int(Raster(level.points[..., self.axes], window, (1, 1)).labels(level.labels)[0, 0])

    def _direction(self, spots: Floats, path: Floats) -> tuple[Floats, Floats]:
        """Along the two spots that lie farthest apart, or along one path's drift; and a spot on that line."""
        size = (self.high - self.low)[self.axes]
        one = spots[np.linalg.norm(spots - spots[0], axis=1).argmax()]
        along = spots[np.linalg.norm(spots - one, axis=1).argmax()] - one
        if np.abs(along).max() < 1e-4 * size.max():
            along = (path[-1] - path[0])[self.axes]
        if np.abs(along).max() < 1e-4 * size.max():
            along = np.eye(2)[int(size[1] > 1.5 * size[0])]
        along = along / np.linalg.norm(along)
        return along * np.sign(along[np.abs(along).argmax()]), one

    def _section(self, middles: Floats, path: Floats, ends: str = "AB") -> View:
        """Upright. It bends to pass through a few wells that are not in line."""
        spots, size = (
            middles[:, self.axes],
            float(np.linalg.norm((self.high - self.low)[self.axes])),
        )
        along, origin = self._direction(spots, path)
        frame = np.array([along, [-along[1], along[0]]]).T
        u, v = ((spots - origin) @ frame)[np.argsort(spots @ along)].T
        if len(u) > _MOST_BENDS or np.any(np.abs(np.diff(v)) >= 3 * np.diff(u)):
            u, v = u[[0, -1]], np.zeros(2)
        u, v = np.r_[u[0] - size, u, u[-1] + size], np.r_[v[0], v, v[-1]]
        distance = np.append(0, np.cumsum(np.hypot(np.diff(u), np.diff(v)))) - size
        name, where = (
            "distance along the section" + self.unit,
            "Section " + "\N{EN DASH}".join(ends),
        )
        if np.abs(along).max() > 1 - 1e-9 and np.ptp(v) < 1e-9 * size:  # it is along an axis
            distance, name = u + origin @ along, self.label(self.axes[np.abs(along).argmax()])
            other = int(np.abs(along).argmin())
            at = round(float(origin[other]), 3 - int(np.floor(np.log10(size)))) + 0.0
            where += f", at {'xyz'[self.axes[other]]} = {at:,.10g}{' m' * bool(self.unit)}"
        inward = 1 if ((self.low + self.high)[self.axes] / 2 - origin) @ frame[:, 1] >= 0 else -1

        def away(points: Floats) -> Floats:
            own = (points[..., self.axes] - origin) @ frame
            return np.asarray(own[..., 1] - np.interp(own[..., 0], u, v))

        def project(points: Floats) -> Floats:
            first = np.interp((points[..., self.axes] - origin) @ along, u, distance)
            return np.stack([first, points[..., self.vertical]], axis=-1)

        def across(grid: Grid) -> Cut:
            return cut(
                grid, away(grid.points) - inward * _OFF * (self.high - self.low)[self.axes].min()
            )

        line = np.zeros((len(u), 3))
        line[:, self.axes] = origin + np.column_stack([u, v]) @ frame.T
        labels = name, self.label(self.vertical)
        return View("section", where, labels, project, across, across, away, line=line, ends=ends)

    def across(self, section: View) -> View:
        """The section at right angles to this one, through its middle."""
        middle, along = section.line[1:-1].mean(axis=0), section.line[-1] - section.line[-2]
        return self._section(
            middle[None], np.array([0 * along, np.cross(along, np.eye(3)[self.vertical])]), "CD"
        )

    def on_fault(self, label: int) -> View:
        """Seen square on; a fault that lies nearly flat is seen from above."""
        assert self.faults

        def own(grid: Grid) -> Cut:
            rows = np.flatnonzero(grid.labels == label)
            return Cut.of(grid, rows, grid.simplices[rows])

        corners = own(self.faults).points
        areas = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        weights = np.linalg.norm(areas, axis=1)
        normal = np.linalg.eigh((areas.T / weights) @ areas)[1][:, -1]
        centre, sine = (
            weights @ corners.mean(axis=1) / weights.sum(),
            np.linalg.norm(normal[self.axes]),
        )

        def away(points: Floats) -> Floats:
            return np.asarray((points - centre) @ normal)

        if sine < 0.35:
            return self._flat("fault", "seen from above", own, None, away)
        strike = np.array([-normal[self.axes[1]], normal[self.axes[0]]]) / sine
        main = int(np.abs(strike).argmax())
        strike *= np.sign(strike[main])
        name, start = f"along the strike, towards +{'xyz'[self.axes[main]]}{self.unit}", 0.0
        if strike[main] > 1 - 1e-9:
            name, start = self.label(self.axes[main]), centre[self.axes[main]]

        def project(points: Floats) -> Floats:
            first = (points - centre)[..., self.axes] @ strike + start
            return np.stack([first, points[..., self.vertical]], axis=-1)

        title = f"dipping at {number(np.degrees(np.arcsin(min(sine, 1))), 2)}°"
        labels = name, self.label(self.vertical)
        size, wall = np.ptp(corners, axis=(0, 1)).max(), None
        if np.abs(away(corners)).max() < 1e-3 * size and np.ptp(self.grid.labels):
            normal *= -1 if normal[self.vertical] < 0 else 1
            wall = cut(self.grid, away(self.grid.points) + 1.1e-3 * size)
            title += ", with the layers of its footwall"
        return View("fault", title, labels, project, own, None, away, 1 / float(sine), wall=wall)
