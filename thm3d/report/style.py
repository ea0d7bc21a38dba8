"""What all figures share: fonts, users' text, colour scales, and the way to a PNG file."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from thm3d.arrays import Floats
from thm3d.results.wording import symbol

WIDTH, DPI = 10.0, 140  # of every figure, in inches
INK, FAULT = "#22272e", "#8a1c7c"
CURVES = ["#1f6fb2", "#d1492e", "#2e8b57", "#e39b1b", "#7b52ab", "#17a2b8", "#8c564b", "#d6609a", "#6b7280", "#9aa621"]  # fmt: skip
ROCKS = ["#e3dccb", "#b4bfb0", "#f0d98c", "#c4b5ab", "#b9c6d6", "#d9b48f", "#cfd9b0", "#cdbbd4", "#a9c9c4", "#dfb9b4"]  # fmt: skip
_STYLE = {
    "font.size": 9,
    "text.parse_math": False,  # a user's $ stays one
    "text.color": INK,
    "axes.edgecolor": "#6b7280",
    "axes.linewidth": 0.6,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 7),
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.fontsize": 8,
    "figure.dpi": DPI,
}


@contextlib.contextmanager
def styled() -> Iterator[None]:
    """Whatever the user's own settings are. A name may hold letters that the font lacks."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)  # type: ignore[arg-type]
        yield


def plain(text: object) -> str:
    """Short enough to draw. Matplotlib would hide a label that starts with _."""
    text = " ".join(str(text).split())
    return " " * text.startswith("_") + (text if len(text) <= 60 else text[:59] + "…")


def with_unit(name: str, unit: str) -> str:
    return name + (f" [{symbol(unit)}]" if symbol(unit) else "")


def png(figure: Figure, *, drawn: bool = False) -> bytes:
    """With 256 colours, which makes it a third of the size."""
    canvas = figure.canvas if drawn else FigureCanvasAgg(figure)
    assert isinstance(canvas, FigureCanvasAgg)
    if not drawn:
        canvas.draw()  # type: ignore[no-untyped-call]
    pixels = np.asarray(canvas.buffer_rgba())  # type: ignore[no-untyped-call]
    image = Image.fromarray(pixels).convert("RGB").quantize(256, Image.Quantize.FASTOCTREE)
    palette = np.reshape(image.getpalette() or [], (-1, 3))
    palette[palette.min(axis=1) >= 252] = 255
    image.putpalette(palette.ravel().tolist())
    image.save(stream := io.BytesIO(), "png")
    return stream.getvalue()


@dataclass(frozen=True, eq=False)
class Scale:
    """Bands of colour between levels. A band with no colour lets the rock show."""

    label: str
    levels: Floats
    colours: Floats  # (band, RGBA)
    beyond: tuple[bool, bool]  # whether values pass the first level, and the last

    def bands(self, image: Floats) -> np.ndarray:
        return np.searchsorted(self.levels[1:-1], image)


def _range(values: Floats) -> tuple[float, float]:
    """Without the few pixels on a well, or at a corner."""
    low, high = np.quantile(values, [2e-5, 1 - 2e-5]) if len(values) else (0, 0)
    return float(low), float(high)


def _scale(label: str, levels: Floats, colours: Floats, values: Floats) -> Scale:
    slack = 1e-3 * np.diff(levels).min()
    beyond = bool((values < levels[0] - slack).any()), bool((values > levels[-1] + slack).any())
    return Scale(label, levels, colours, beyond)


def even_scale(label: str, values: Floats, colours: str) -> Scale:
    low, high = _range(values)
    if high - low <= 1e-6 * abs(high):
        low, high = low - (0.013 * abs(low) or 0.9), high + (0.013 * abs(high) or 0.9)
    slack = 1e-4 * (high - low)
    levels = np.asarray(MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(low + slack, high - slack))
    shades = matplotlib.colormaps[colours](np.linspace(0.04, 0.96, len(levels) - 1))
    return _scale(label, levels, shades, values)


def change_scale(label: str, values: Floats, colours: str) -> Scale:
    """Finer towards zero, as the edge of a plume matters as much as its core."""
    low, high = _range(values)
    most = max(-low, high) or 1.0
    side = np.asarray(MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, most * (1 - 1e-3)))[1:]
    small = np.outer(10.0 ** (math.floor(math.log10(most)) + np.arange(-2, 1)), [1, 2, 5]).ravel()
    side = np.append(small[(small > 0.015 * most) & (small < 0.99 * side[0])], side)
    down, up = (side[: np.searchsorted(side, own * (1 - 1e-3)) + 1] for own in (-low, high))
    shades = 0.07 + 0.2 * (np.linspace(0, 1, len(side) - 1) + side[:-1] / side[-2:][0])
    places = np.r_[0.5 - shades[: len(down) - 1][::-1], 0.5, 0.5 + shades[: len(up) - 1]]
    found = matplotlib.colormaps[colours](places)
    found[len(down) - 1] = 1, 1, 1, 0
    first = 0.0 if values.min(initial=0) >= 0 else -side[0]
    return _scale(label, np.r_[-down[:0:-1], first, up], found, values)
