"""ESRI ASCII and ZMAP grids. Both parsers raise ValueError with the cause."""

import math
import re
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import limits
from thm3d.case.markers import marked
from thm3d.errors import shown

_ESRI_KEY = r'"?(ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|d[xy]|nodata(?:_value)?)'
_ESRI = re.compile(rf"\s*{_ESRI_KEY}[ \t]+(\S+)", re.IGNORECASE)
_ZMAP = re.compile(r"^ *@[^\n]{0,200}?, *GRID\b[^\n]*\n", re.IGNORECASE | re.MULTILINE)
_REMARK = re.compile(r"^[ \t]*[!#].*\n?", re.MULTILINE)


@dataclass(frozen=True)
class Raster:
    """Values [x, y] at evenly spaced nodes, with NaN in the holes."""

    first: Floats
    spacing: Floats
    values: Floats


def parse_raster(text: str) -> Raster | None:
    """None if the text is in neither format."""
    head = _REMARK.sub("", text[:20_000])
    if not _ESRI.match(head) and not _ZMAP.search(head):
        return None
    text = _REMARK.sub("", text)
    raster = _esri(text) if _ESRI.match(head) else _zmap(text)
    if not np.all((raster.spacing > 0) & (raster.spacing < 1e9) & (np.abs(raster.first) < 1e9)):
        raise ValueError("its header must give a positive spacing, and coordinates below 1e9")
    if np.isnan(raster.values).all():
        raise ValueError("all its values are marked as missing")
    return raster


def _numbers(words: list[str]) -> Floats:
    try:
        return np.array(words, float)
    except ValueError:
        pass
    found = []
    for word in words:
        try:  # a decimal comma, or Fortran's exponent
            found.append(float(word.replace(",", ".").replace("D", "E")))
        except ValueError:
            raise ValueError(f"it holds {shown(word)} where a number belongs") from None
    return np.array(found)


def _shape(columns: float, rows: float) -> tuple[int, int]:
    if not all(2 <= n <= limits.MAP_NODES and n == int(n) for n in (columns, rows)):
        raise ValueError("its header must give two or more rows and columns, in whole numbers")
    if columns * rows > limits.MAP_NODES:
        raise ValueError(f"it has {columns * rows:,.0f} nodes; the limit is {limits.MAP_NODES:,}")
    return int(columns), int(rows)


def _values(words: list[str], shape: tuple[int, int], nulls: Floats) -> Floats:
    if len(words) != math.prod(shape):
        raise ValueError(
            f"it holds {len(words):,} values, but its header says {shape[0]} × {shape[1]}"
        )
    values = _numbers(words)
    missing = marked(values) | ~np.isfinite(values)
    for null in nulls[np.isfinite(nulls)]:
        missing |= np.isclose(values, null, rtol=1e-7, atol=0)
    return np.where(missing, np.nan, values)


def _esri(text: str) -> Raster:
    """Rows run from north to south, and each value belongs to the middle of its cell."""
    header: dict[str, float] = {}
    end = 0
    while found := _ESRI.match(text, end):
        key = found[1].casefold().replace("centre", "center").removesuffix("_value")
        header[key], end = _numbers([found[2]])[0], found.end()

    def either(*keys: str) -> float:
        for key in filter(header.__contains__, keys):
            return header[key]
        raise ValueError(f"its header lacks {keys[0]}")

    shape = _shape(either("ncols"), either("nrows"))
    spacing = np.array([either("cellsize", f"d{axis}") for axis in "xy"])
    first = [
        either(f"{axis}llcorner", f"{axis}llcenter") + step / 2 * (f"{axis}llcorner" in header)
        for axis, step in zip("xy", spacing.tolist(), strict=True)
    ]
    values = _values(text[end:].split(), shape, np.array([header.get("nodata", np.nan)]))
    return Raster(np.array(first), spacing, values.reshape(shape[::-1])[::-1].T)


def _zmap(text: str) -> Raster:
    """Columns run from west to east, each from north to south. The limits are those of nodes."""
    found = _ZMAP.search(text)
    header, closed, body = text[found.end() if found else 0 :].partition("@")
    lines = [
        [cell.strip() for cell in line.split(",")] for line in header.split("\n") if line.strip()
    ]
    if not closed or len(lines) < 2 or len(lines[0]) < 3 or len(lines[1]) < 6:
        raise ValueError(
            "a ZMAP header needs a line with the width and the null value, one with rows, "
            "columns and limits, and a closing @"
        )
    rows, columns, west, east, south, north = _numbers(lines[1][:6]).tolist()
    shape = _shape(columns, rows)
    body = body.partition("\n")[2]
    words = body.split()
    if len(words) < rows * columns and lines[0][0].isdecimal() and (width := int(lines[0][0])):
        # Full fields touch each other.
        kept = [line.rstrip() for line in body.split("\n")]
        if not any(len(line) % width for line in kept):
            words = [line[i : i + width] for line in kept for i in range(0, len(line), width)]
    values = _values(words, shape, _numbers([cell for cell in lines[0][1:3] if cell][:1]))
    spacing = np.array([(east - west) / (columns - 1), (north - south) / (rows - 1)])
    return Raster(np.array([west, south]), spacing, values.reshape(shape)[:, ::-1])
