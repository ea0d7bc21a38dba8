"""The keywords of an Eclipse deck that describe a corner-point grid and its cells."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from thm3d.arrays import Floats
from thm3d.errors import shown
from thm3d.mesh.raw import MeshError
from thm3d.mesh.readers.included import Files

MOST_CELLS, MOST_PROPERTIES, _MOST_ITEMS = 20_000_000, 100, 100
Box = tuple[slice, slice, slice]  # along k, j and i

_LENGTHS = {"METRES": 1.0, "METERS": 1.0, "METRE": 1.0, "M": 1.0, "FEET": 0.3048, "FT": 0.3048}
_LENGTHS |= {"CM": 0.01}
_SYSTEMS = {"METRIC": 1.0, "FIELD": 0.3048, "LAB": 0.01}
_SECTIONS = {"RUNSPEC", "GRID", "EDIT", "PROPS", "REGIONS"}
_FLAGS = {"ECHO", "NOECHO", "INIT", "NEWTRAN"}
_ENDS = {"END", "SOLUTION", "SUMMARY", "SCHEDULE"}
_HARMLESS = {"GDORIENT", "GRIDFILE", "RPTGRID", "MESSAGES", "FAULTDIM", "NOGGF", "COORDSYS"}
# These change the geometry or the arrays, so nothing that is read could be trusted.
_REFUSED = {"ADDZCORN", "EQLZCORN", "OPERATE", "OPERATER", "COPYBOX", "COPYREG", "EQUALREG"}
_REFUSED |= {"ADDREG", "MULTIREG", "IMPORT", "GDFILE", "RADIAL", "PATHS", "DUALPORO", "DUALPERM"}
_OPERATIONS: dict[str, Callable[[Floats, float], Floats]] = {
    "EQUALS": lambda old, value: np.full_like(old, value),
    "ADD": np.add,
    "MULTIPLY": np.multiply,
    "MINVALUE": np.maximum,
    "MAXVALUE": np.minimum,
}
FACTORS = re.compile(r"NTG|MULT([XYZ]-?|PV)")
_KNOWN = re.compile(rf"ACTNUM|PORO|PERM[XYZ]|{FACTORS.pattern}")
_NO_ARRAYS = {"PINCH", "MINPV", "MINPORV", "NNC", "EDITNNC", "MULTREGT"}

_COMMENT = re.compile(rb"""('[^'\n]*'|"[^"\n]*")|--.*""")
_SKIPPED = re.compile(rb"(?:\s|/.*|\x1a)*+")
_KEYWORD = re.compile(rb"[A-Za-z][\w+-]*")
# A word alone on its line, or one that matters and has its data beside it.
_NEXT_KEYWORD = re.compile(
    rb"(?i)\n[ \t]*(?:[a-z][\w+-]*[ \t]*(?=\n|\Z)|ENDBOX|(?:%b|MULT\w+|MAP\w+|GRIDUNIT|INCLUDE|BOX)[ \t]+['\d.])"
    % _KNOWN.pattern.encode()
)
_ITEM = re.compile(rb"""[\s,]*+(?:(/).*|'([^'\n]*)'|"([^"\n]*)"|([^\s,/]+))""")
_BARE_PATH = re.compile(rb"""\s*+([^\s'"]+)\s+/.*""")
_NOT_A_NUMBER = re.compile(rb"[^\s\d.eEdD*+-]")
_SPACE = re.compile(rb"\s|\Z")


@dataclass
class Deck:
    shape: tuple[int, int, int] = (0, 0, 0)  # along k, j and i
    geometry: dict[str, Floats] = field(default_factory=dict)
    properties: dict[str, Floats] = field(default_factory=dict)
    faults: dict[str, list[tuple[Box, str]]] = field(default_factory=dict)
    units: dict[str, float] = field(default_factory=dict)  # in metres, by keyword
    map_axes: list[float] | None = None
    on_map: bool = False
    ignored: dict[str, None] = field(default_factory=dict)


def read_deck(path: Path) -> Deck:
    reader = _Reader()
    reader.read((path,))
    return reader.deck


class _Text:
    """One file, and a place in it."""

    def __init__(self, text: bytes) -> None:
        self.text, self.at = _COMMENT.sub(lambda found: found[1] or b"", text), 0

    def take(self, pattern: re.Pattern[bytes]) -> re.Match[bytes] | None:
        if found := pattern.match(self.text, self.at):
            self.at = found.end()
        return found

    def record(self, least: int = 0) -> list[str]:
        """The items up to a slash. Those left to their defaults are empty."""
        items: list[str] = []
        while (found := self.take(_ITEM)) and len(items) <= _MOST_ITEMS:
            if found[1]:
                return items + [""] * (least - len(items)) if items else []
            item = (found[2] or found[3] or found[4] or b"").decode(errors="replace").strip()
            repeat = found[4] and re.fullmatch(r"([0-9]{1,2})\*(.*)", item)
            items += [repeat[2]] * int(repeat[1]) if repeat else [item]
        raise MeshError("a record does not end with /")

    def records(self, least: int) -> Iterator[list[str]]:
        while items := self.record(least):
            yield items

    def numbers(self, count: int) -> Floats:
        """Exactly so many, up to a slash. Those left to their defaults are NaN."""
        end, parts, total = self.text.find(b"/", self.at), [np.zeros(0)], 0
        if end < 0:
            raise MeshError("its values do not end with /; the file may be cut short")
        while self.at < end:
            space = _SPACE.search(self.text, min(end, self.at + (1 << 20)))
            stop = min(end, space.start() if space else end)
            values, repeats = _numbers(self.text[self.at : stop])
            self.at, total = stop, total + int(repeats.sum())
            if total <= count:
                parts.append(np.repeat(values, repeats))
        if total != count:
            raise MeshError(f"it has {total} values, and needs {count}")
        return np.concatenate(parts)

    def skip(self) -> None:
        found = _NEXT_KEYWORD.search(self.text, self.at)
        self.at = found.start() if found else len(self.text)


def _numbers(text: bytes) -> tuple[Floats, np.ndarray]:
    words = text.replace(b"D", b"e").replace(b"d", b"e").split()
    repeats = np.ones(len(words), np.int64)
    try:
        if _NOT_A_NUMBER.search(text):
            raise ValueError
        for place in [i for i, word in enumerate(words) if b"*" in word] if b"*" in text else ():
            count, _, value = words[place].partition(b"*")
            repeats[place], words[place] = int(count), value or b"nan"
        values = np.array(list(map(float, words)))
        if np.isinf(values).any() or not np.all((repeats > 0) & (repeats <= 8 * MOST_CELLS)):
            raise ValueError
    except (ValueError, OverflowError):
        if len(words := text.split()) > 1:  # one of the halves will name it
            _numbers(b" ".join(words[: len(words) // 2]))
            _numbers(b" ".join(words[len(words) // 2 :]))
        word = shown(words[0].decode(errors="replace"))
        raise MeshError(f"{word} is no number; a / may be missing before it") from None
    return values, repeats


def _number(item: str) -> float:
    values, repeats = _numbers(item.encode())
    if repeats.sum() != 1 or np.isnan(values[0]):
        raise MeshError("a number is missing")
    return float(values[0])


def _whole(item: str) -> int:
    if not re.fullmatch("[0-9]{1,9}", item):
        raise MeshError(f"{shown(item)} is no whole number")
    return int(item)


class _Placed(MeshError):
    """It already says where."""


class _Reader:
    def __init__(self) -> None:
        self.deck, self._files, self._ended = Deck(), Files(), False
        self._box: Box | None = None
        self._section = "GRID"

    def read(self, chain: tuple[Path, ...]) -> None:
        text = _Text(self._files.read(chain))
        while text.take(_SKIPPED) and text.at < len(text.text) and not self._ended:
            start, found = text.at, text.take(_KEYWORD)
            keyword = found[0].decode().upper()[:40] if found else ""
            try:
                if not found:
                    word = text.text[start : start + 20].split()[0].decode(errors="replace")
                    raise MeshError(f"{shown(word)} stands where a keyword should")
                if keyword == "ENDINC":
                    return
                if keyword == "INCLUDE":
                    bare = text.take(_BARE_PATH)
                    name = bare[1].decode(errors="replace") if bare else "".join(text.record()[:1])
                    self.read((*chain, self._files.find(name, chain)))
                else:
                    with np.errstate(all="ignore"):
                        self._keyword(keyword, text)
            except _Placed:
                raise
            except MeshError as error:
                line = text.text.count(b"\n", 0, start) + 1
                place = f"line {line}" + f" of {chain[-1].name}" * (len(chain) > 1)
                raise _Placed(f"{place}{keyword and ', '}{keyword}: {error}") from None

    def _keyword(self, keyword: str, text: _Text) -> None:
        deck = self.deck
        if keyword in _REFUSED:
            raise MeshError("this is not applied; export the grid with its final arrays")
        if keyword in _ENDS:
            self._ended = True
        elif keyword in _SECTIONS:
            self._section = keyword
        elif keyword in _SYSTEMS:
            deck.units.setdefault("GRIDUNIT", _SYSTEMS[keyword])
        elif keyword in ("SPECGRID", "DIMENS"):
            self._dimensions(text.record(5))
        elif keyword in ("GRIDUNIT", "MAPUNITS"):
            name, origin, *_ = [*text.record(), "", ""]
            if (name.upper() or "M") not in _LENGTHS:
                raise MeshError(f"{shown(name)} is not METRES, FEET or CM")
            deck.units[keyword] = _LENGTHS[name.upper() or "M"]
            deck.on_map |= origin.upper() == "MAP"
        elif keyword == "MAPAXES":
            deck.map_axes = [_number(item) for item in (text.record() + [""] * 6)[:6]]
        elif keyword in ("COORD", "ZCORN"):
            k, j, i = self._shape()
            count = 8 * i * j * k if keyword == "ZCORN" else 6 * (i + 1) * (j + 1)
            deck.geometry[keyword] = text.numbers(count)
        elif keyword in ("BOX", "ENDBOX"):
            self._box = self._limits(text.record(), None) if keyword == "BOX" else None
        elif keyword == "FAULTS":
            self._faults(text)
        elif keyword == "COPY" or keyword in _OPERATIONS:
            self._operate(keyword, text)
        elif keyword == "TITLE":
            text.take(re.compile(rb"\s*.*"))
        elif keyword == "CARFIN":  # the keywords within are those of the finer grid
            text.take(re.compile(rb"(?is).*?\bENDFIN\b|.*"))
            deck.ignored[keyword] = None
        elif keyword not in _FLAGS:
            self._other(keyword, text)

    def _dimensions(self, items: list[str]) -> None:
        i, j, k = (_whole(item) for item in (items or [""] * 3)[:3])
        if not 0 < i * j * k <= MOST_CELLS:
            raise MeshError(f"a grid has from 1 to {MOST_CELLS:,} cells")
        if items[3] not in ("", "1") or items[4].upper().startswith("T"):
            raise MeshError("radial grids, and those of several reservoirs, are not read")
        if any(self.deck.shape) and self.deck.shape != (k, j, i):
            raise MeshError("the grid was given another size before")
        self.deck.shape = k, j, i

    def _shape(self) -> tuple[int, int, int]:
        if not any(self.deck.shape):
            raise MeshError("SPECGRID or DIMENS must come first")
        return self.deck.shape

    def _limits(self, items: list[str], otherwise: Box | None) -> Box:
        spans = []
        for axis, size in enumerate(self._shape()):
            old = otherwise[axis] if otherwise else slice(0, size)
            first, last = (items + [""] * 6)[4 - 2 * axis : 6 - 2 * axis]
            span = slice(
                _whole(first) - 1 if first else old.start, _whole(last) if last else old.stop
            )
            if not 0 <= span.start < span.stop <= size:
                raise MeshError(
                    f"{'KJI'[axis]} from {span.start + 1} to {span.stop} is no range within 1 to {size}"
                )
            spans.append(span)
        return spans[0], spans[1], spans[2]

    def _faults(self, text: _Text) -> None:
        for name, *limits, face in (items[:8] for items in text.records(8)):
            if not (found := re.fullmatch(r"([XYZIJK])([+-]?)", face.upper())):
                raise MeshError(f"{shown(face)} is no face; use X, Y, Z, X-, Y- or Z-")
            side = "IJK"["XYZIJK".index(found[1]) % 3] + (found[2] or "+")
            self.deck.faults.setdefault(name, []).append((self._limits(limits, None), side))

    def _array(self, name: str) -> Floats:
        arrays = self.deck.properties
        if name in ("COORD", "ZCORN"):
            raise MeshError(f"{name} cannot be changed so")
        if name not in arrays:
            if len(arrays) == MOST_PROPERTIES:
                raise MeshError(f"at most {MOST_PROPERTIES} properties are read")
            is_one = name == "ACTNUM" or FACTORS.fullmatch(name)
            arrays[name] = np.full(self._shape(), 1.0 if is_one else np.nan)
        return arrays[name]

    def _operate(self, keyword: str, text: _Text) -> None:
        box = self._box
        for first, second, *limits in text.records(2):
            box = self._limits(limits, box)  # a record's box holds for those after it
            if keyword == "COPY" and first.upper() not in self.deck.properties:
                raise MeshError(f"{shown(first)} has not been given yet")
            array = self._array(first.upper())
            if keyword == "COPY":
                self._array(second.upper())[box] = array[box]
            else:
                array[box] = _OPERATIONS[keyword](array[box], _number(second))

    def _other(self, keyword: str, text: _Text) -> None:
        """A keyword with a number for each cell is a property, whatever its name."""
        start = text.at
        try:
            if keyword in _NO_ARRAYS | _HARMLESS:
                raise MeshError
            box = self._limits([], self._box)
            shape = [span.stop - span.start for span in box]
            values = text.numbers(math.prod(shape)).reshape(shape)
        except MeshError:
            if _KNOWN.fullmatch(keyword):
                raise
            text.at = start
            text.skip()
            if keyword not in _HARMLESS and self._section != "RUNSPEC":
                self.deck.ignored["all of PROPS" if self._section == "PROPS" else keyword] = None
        else:
            np.copyto(self._array(keyword)[box], values, where=~np.isnan(values))
