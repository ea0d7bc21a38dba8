"""Maps and sections of the fields through time, each with one colour scale for all times."""

import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg

from thm3d.arrays import Floats
from thm3d.report.panels import Panel, arranged, bounds, close_up, fitted
from thm3d.report.slices import Cut, Grid, Raster
from thm3d.report.style import Scale, change_scale, even_scale, png, with_unit
from thm3d.report.views import Scene, View
from thm3d.results.stored import Maps, Results, grid_file, read_grid
from thm3d.results.wording import Wording

_MOST_FRAMES, _MOST_FAULT_FILMS = 12, 4
_SEARCH = 240, 240  # pixels, in which to look for where things happen
_NOISE = 1e-7


@dataclass(frozen=True)
class Quantity:
    name: str
    field: str
    kind: str  # which sets its unit
    colours: str  # for its values
    changes: str = ""  # for its change from the start, if that is what matters
    signed: bool = False  # it is a change itself
    edge: float = 0.2  # the share of its greatest change that is kept in sight


TEMPERATURE = Quantity("temperature", "temperature", "temperature", "RdYlBu_r", "RdBu_r", edge=0.05)
PRESSURE = Quantity("pressure", "pressure", "pressure", "viridis", "PuOr_r")
DISPLACEMENT = Quantity(
    "size of the displacement", "displacement", "displacement", "YlGnBu", edge=0.3
)
UPLIFT = Quantity(
    "uplift (+) or subsidence (\N{MINUS SIGN})",
    "displacement",
    "displacement",
    "BrBG_r",
    signed=True,
)
_OF_ROCK = (
    Quantity("margin to shear failure", "shear_margin", "pressure", "YlOrRd_r"),
    Quantity("margin to tensile failure", "tensile_margin", "pressure", "YlOrRd_r"),
    Quantity("plastic strain", "plastic_strain", "", "RdGy_r", signed=True, edge=0.02),
)
OF_FAULTS = (
    Quantity("slip tendency", "slip_tendency", "", "YlOrRd"),
    Quantity("Coulomb stress change", "coulomb_stress_change", "pressure", "RdBu_r", signed=True),
    Quantity("slip", "slip", "displacement", "PRGn_r", signed=True),
    TEMPERATURE,
    PRESSURE,
    Quantity("aperture", "aperture", "displacement", "YlGnBu"),
)


@dataclass(frozen=True, eq=False)
class Film:
    caption: str
    frames: list[bytes]  # one for each of the times shown, or one for the last


@dataclass(frozen=True, eq=False)
class _Sheet:
    """A quantity on a view, at each time shown."""

    view: View
    cuts: list[Cut]
    values: list[Floats]  # at their corners

    def images(self, raster: Callable[[Cut], Raster], *, change: bool) -> Iterator[Floats]:
        """Changes are taken between pixels, as digging and restarts change the grid."""
        first = None
        for cut, values in zip(self.cuts, self.values, strict=True):
            image = raster(cut).image(values)
            if change:
                first = image if first is None else np.where(np.isnan(first), image, first)
                image = image - first
            yield image

    def coarse(self, window: Floats, *, change: bool) -> Floats:
        raster = functools.cache(lambda cut: Raster(self.view.project(cut.points), window, _SEARCH))
        return np.array(list(self.images(raster, change=change)))

    @property
    def limits(self) -> Floats:
        return bounds(np.concatenate([self.view.project(cut.points) for cut in set(self.cuts)]))

    def stirred(self, edge: float, *, change: bool, signed: bool) -> Floats:
        """The box in which it departs from the start, or else from its usual value."""
        window = found = self.limits
        for _ in range(2):
            images = self.coarse(window, change=change and not signed)
            if not (change or signed) and np.isfinite(images).any():
                images = images - np.nanmedian(images)
            sizes = np.nan_to_num(np.abs(images)).max(axis=0)
            if not sizes.any():
                break
            pixel = np.ptp(window, axis=0) / _SEARCH
            spots = bounds(np.argwhere(sizes >= edge * sizes.max())[:, ::-1].astype(float))
            found = window[0] + (spots + np.array([[0], [1]])) * pixel
            window = fitted(found, self.limits, (0.1, 10))
        return found


class Fields:
    """The stored fields of a run, at a few of its times."""

    def __init__(self, results: Results, stamp: str = "") -> None:
        """The `stamp` goes on every picture."""
        self.results, self.words, self._stamp = results, Wording(results), stamp
        times = results.times
        self.indices: list[int] = (
            np.unique(np.linspace(0, len(times) - 1, _MOST_FRAMES).round()).astype(int).tolist()
        )
        self.times = times[self.indices]
        self.has_start = len(times) > 1 and bool(times[0] == 0)
        self.faults = results.faults if results.summary.get("fault_names") else None
        if self.faults and len(self.faults.times) < len(times):  # it was killed between the two
            self.faults = None
        self._read = functools.cache(lambda file: Grid(*read_grid(file)))
        self._cut = functools.cache(lambda view, grid: view.slice(grid))
        faults = self.grid(self.faults, -1) if self.faults else None
        self.scene = Scene(
            self.grid(results, -1), faults, results.summary, physical=self.words.physical
        )
        self.views = self.scene.views(None if self.scene.active else self._focus())

    @property
    def is_staged(self) -> bool:
        first, last = (np.bincount(self.grid(self.results, index).labels) for index in (0, -1))
        return not np.array_equal(first, last)

    def grid(self, maps: Maps, index: int) -> Grid:
        return self._read(grid_file(maps, index))

    def _focus(self) -> Floats | None:
        results = self.results
        for name in (
            own for own in ("temperature", "pressure", "displacement") if own in results.fields
        ):
            values = results.field(name).reshape(len(results.points()), -1)
            same = self.has_start and grid_file(results, 0) == grid_file(results, -1)
            first = (
                results.field(name, 0).reshape(values.shape) if same else np.median(values, axis=0)
            )
            if (sizes := np.linalg.norm(values - first, axis=1)).any():
                return np.asarray(results.points()[sizes >= 0.9 * sizes.max()].mean(axis=0))
        return None

    def _sheets(self, maps: Maps, quantity: Quantity, views: Sequence[View]) -> list[_Sheet]:
        sheets = [_Sheet(view, [], []) for view in views]
        for index in self.indices:
            values, grid = maps.field(quantity.field, index).astype(float), self.grid(maps, index)
            if values.ndim == 2:
                values = (
                    values @ self.scene.up if quantity is UPLIFT else np.linalg.norm(values, axis=1)
                )
            for sheet in sheets:
                sheet.cuts.append(cut := self._cut(sheet.view, grid))
                on_cells = maps is self.faults
                sheet.values.append(
                    values[cut.parents, None] + 0 * cut.shares if on_cells else cut.at(values)
                )
        return [sheet for sheet in sheets if np.isfinite(np.concatenate(sheet.values)).any()]

    def _is_change(self, quantity: Quantity) -> bool:
        return bool(quantity.changes) and self.has_start

    def _is_still(self, quantity: Quantity, sheets: Sequence[_Sheet]) -> bool:
        """Whether it is nothing, or stays what it was."""
        for sheet in sheets:
            size = np.nanmax(np.abs(np.concatenate(sheet.values)))
            change = self.has_start and quantity.field != "slip_tendency" and not quantity.signed
            images = sheet.coarse(sheet.limits, change=change and "margin" not in quantity.field)
            if (np.abs(images) > _NOISE * size).any():
                return False
        return True

    def _scale(
        self, quantity: Quantity, sheets: Sequence[_Sheet], windows: Sequence[Floats]
    ) -> Scale:
        change = self._is_change(quantity)
        pairs = zip(sheets, windows, strict=True)
        values = np.concatenate(
            [own.coarse(window, change=change).ravel() for own, window in pairs]
        )
        values = values[np.isfinite(values)]
        unit = self.words.unit(quantity.kind + "_change" * change)
        label = with_unit(quantity.name + " change" * change, unit)
        if change or quantity.signed:
            return change_scale(label, values, quantity.changes or quantity.colours)
        if quantity.field == "slip_tendency":  # an open patch would take the whole scale
            scale = even_scale(label, np.minimum(values, 1.2), quantity.colours)
            return Scale(
                label,
                scale.levels,
                scale.colours,
                (scale.beyond[0], bool(values.max() > scale.levels[-1])),
            )
        return even_scale(label, values, quantity.colours)

    def _needed(self, quantity: Quantity, sheet: _Sheet) -> Floats:
        box = sheet.stirred(quantity.edge, change=self.has_start, signed=quantity.signed)
        marks = [sheet.view.project(path) for path in self.scene.active]
        return np.clip(bounds(np.concatenate([box, *marks])), *sheet.limits)

    def _film(
        self,
        rows: list[list[Panel]],
        shown: Sequence[tuple[Quantity, _Sheet, Scale]],
        *,
        moving: bool = True,
    ) -> list[bytes]:
        """The axes are drawn once, and only what is inside them for each time."""
        figure, panels = arranged(rows, head=0.22), [panel for row in rows for panel in row]
        canvas = FigureCanvasAgg(figure)
        figure.text(
            0.01,
            1 - 0.06 / figure.get_figheight(),
            self._stamp,
            color="#c0392b",
            weight="bold",
            va="top",
        )
        clock = figure.text(
            0.99,
            1 - 0.06 / figure.get_figheight(),
            "",
            ha="right",
            va="top",
            weight="bold",
            size=10,
        )
        streams = []
        for panel, (quantity, sheet, _) in zip(panels, shown, strict=True):
            panel.name_layers(sheet.cuts[-1])
            streams.append(sheet.images(panel.raster, change=self._is_change(quantity)))
        canvas.draw()  # type: ignore[no-untyped-call]
        empty, frames = canvas.copy_from_bbox(figure.bbox), []  # type: ignore[no-untyped-call]
        for frame, images in enumerate(zip(*streams, strict=True)):
            if not moving and frame < len(self.times) - 1:
                continue
            canvas.restore_region(empty)  # type: ignore[no-untyped-call]
            for panel, image, (_, sheet, scale) in zip(panels, images, shown, strict=True):
                panel.show(sheet.cuts[frame], image, scale)
                panel.redraw()
            clock.set_text(self.words.heading(self.times[frame]))
            figure.draw_artist(clock)
            frames.append(png(figure, drawn=True))
        return frames

    def film(self, quantity: Quantity, views: Sequence[View] | None = None) -> Film | None:
        if quantity.field not in self.results.fields:
            return None
        sheets = self._sheets(self.results, quantity, views or self.views)
        if self._is_still(quantity, sheets):
            return None
        needed = [self._needed(quantity, sheet) for sheet in sheets]
        width, height = np.ptp(fitted(needed[-1], sheets[-1].limits, (1.0, 9.0)), axis=0)
        stacked = len(sheets) == 2 and width > 2.3 * height
        shapes = (
            [(1.9, 2.4), (3.0, 3.6)]
            if stacked
            else [(1.0, 1.5)] * 2
            if len(sheets) == 2
            else [(1.3, 2.6)]
        )
        windows = [
            fitted(box, sheet.limits, own)
            for box, sheet, own in zip(needed, sheets, shapes, strict=True)
        ]
        panels = [
            Panel(self.scene, own.view, window, own.view.title)
            for own, window in zip(sheets, windows, strict=True)
        ]
        panels[0].sections = [sheet.view for sheet in sheets[1:]]
        if not self.scene.solid:
            close = close_up(self.scene, sheets[0].view, sheets[0].cuts[-1])
            if np.ptp(close, axis=0).max() < 0.15 * np.ptp(windows[0], axis=0).max():
                panels.append(Panel(self.scene, sheets[0].view, close, "Closer"))
                sheets, stacked = 2 * sheets, panels[0].shape > 2.7
        scale = self._scale(quantity, sheets, [panel.window for panel in panels])
        panels[0 if stacked else -1].scale = scale
        rows = [[panel] for panel in panels] if stacked else [panels]
        caption = quantity.name[0].upper() + quantity.name[1:]
        caption += ", as its change from the start." if self._is_change(quantity) else "."
        if quantity is UPLIFT:
            caption = "Subsidence and uplift at the top of the model."
        return Film(caption, self._film(rows, [(quantity, sheet, scale) for sheet in sheets]))

    @property
    def has_free_top(self) -> bool:
        peaks = self.results.summary.get("peaks", {"uplift": None})
        return (
            self.scene.up is not None
            and "uplift" in peaks
            and "displacement" in self.results.fields
        )

    def films(self) -> Iterator[Film]:
        films = [self.film(TEMPERATURE), self.film(PRESSURE)]
        mapped = self.has_free_top and self.scene.solid
        if not (mapped and any(films)) or not self.scene.active:
            films.append(self.film(DISPLACEMENT))
        films += [self.film(UPLIFT, [self.scene.top()])] if mapped else []
        rock = self.results.summary.get("rock", {}).values()
        shear, tensile = (
            min((own[key]["min"]["value"] for own in rock if key in own), default=np.inf)
            for key in ("shear_margin", "tensile_margin")
        )
        wanted = (
            own for own in _OF_ROCK if own.field != "tensile_margin" or tensile < max(shear, 0)
        )
        return filter(None, [*films, *map(self.film, wanted)])

    def _fault_window(self, view: View, sheets: dict[Quantity, _Sheet]) -> Floats:
        """Pressure spreads far, so it has a say only if there is nothing else."""
        boxes = [
            sheet.stirred(0.3, change=self.has_start, signed=own.signed)
            for own, sheet in sheets.items()
            if own is not PRESSURE or len(sheets) == 1
        ]
        limits = next(iter(sheets.values())).limits
        box = np.clip(
            bounds(np.concatenate([*boxes, *map(view.project, self.scene.active)])), *limits
        )
        window = fitted(box, limits, (1.2, 2.2), view.stretch)
        return (
            window
            if np.ptp(window, axis=0).prod() < 0.5 * np.ptp(limits, axis=0).prod()
            else limits
        )

    def fault_films(self) -> Iterator[Film]:
        """In 3D. Of many faults, only the last time is drawn."""
        scene, faults = self.scene, self.faults
        for label, name in enumerate(scene.fault_names) if faults and scene.solid else ():
            assert faults and scene.faults
            if label not in scene.faults.labels:
                continue
            view = scene.on_fault(label)
            found = {
                own: self._sheets(faults, own, [view])
                for own in OF_FAULTS
                if own.field in faults.fields
            }
            sheets = {own: each[0] for own, each in found.items() if not self._is_still(own, each)}
            if not (sheets := dict(list(sheets.items())[:4])):
                continue
            window = self._fault_window(view, sheets)
            shown = [
                (own, sheet, self._scale(own, [sheet], [window])) for own, sheet in sheets.items()
            ]
            panels = []
            for _, _, scale in shown:
                title, _, unit = scale.label.partition(" [")
                bar = replace(scale, label=unit and f"[{unit}")
                panels.append(Panel(scene, view, window, title[0].upper() + title[1:], bar))
            across = 1 if panels[0].shape > 2.6 else 2
            rows = [panels[start : start + across] for start in range(0, len(panels), across)]
            caption = f"{name}, {view.title}. Each facet shows its mean."
            caption += " Wells are shown where they cross its plane, or else projected." * any(
                mark.kind == "well" for mark in scene.marks
            )
            yield Film(
                caption, self._film(rows, shown, moving=len(scene.fault_names) <= _MOST_FAULT_FILMS)
            )
