"""Abaqus input files: nodes, solid elements, sets, surfaces, and the instances of parts."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import scipy

from thm3d.arrays import Floats, Ints
from thm3d.errors import shown
from thm3d.mesh.raw import CORNERS, FACES, MeshError, RawGroup, RawMesh
from thm3d.mesh.readers.included import Files

MOST_ENTRIES = 200_000_000  # numbers that sets and instances may add to those of the file
_TYPES = {
    r"(?:D?C|AC|Q|DCC)3D([0-9]+)": {4: "tetrahedron", 10: "tetrahedron", 5: "pyramid", 6: "prism", 15: "prism"}
    | dict.fromkeys((8, 20, 27), "hexahedron"),
    r"(?:CP[ES]G?|D?CAX|DC2D|AC2D|S|DS|STRI|M3D|R3D|SFM3D)([0-9])": dict.fromkeys((3, 6), "triangle")
    | dict.fromkeys((4, 8, 9), "quadrilateral"),
    r"(?:T[23]D|DC1D|R2D|FP[23]D)([0-9])": dict.fromkeys((2, 3), "line"),
}  # fmt: skip
# For S1, S2 and so on, the place of that face in FACES.
_SIDES = {"tetrahedron": (3, 0, 1, 2), "pyramid": (4, 0, 1, 2, 3), "prism": (3, 4, 0, 1, 2)}
_SIDES |= {"hexahedron": (4, 5, 0, 1, 2, 3)}
_GENERATORS = {"NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT", "PARAMETER"}
_COMMENT = re.compile(r"^[ \t]*\*\*.*", re.MULTILINE)
_HEADING = re.compile(r"^[ \t]*\*((?:.*,[ \t]*\n(?=.*=)(?!\s*\*))*.*)", re.MULTILINE)


@dataclass
class _Card:
    keyword: str
    options: dict[str, str]
    data: str
    place: str

    def rows(self) -> list[list[str]]:
        rows = ([each.strip(' \t"') for each in line.split(",")] for line in self.data.splitlines())
        return [row[:-1] if row[-1] == "" else row for row in rows if any(row)]


def _cards(files: Files, chain: tuple[Path, ...]) -> Iterator[_Card]:
    """Data with no heading, as at the start of an included file, have no keyword."""
    text = _COMMENT.sub("", files.read(chain).decode(errors="replace"))
    first, *rest = _HEADING.split(text)
    yield _Card("", {}, first, "")
    line = first.count("\n") + 1
    for heading, data in zip(rest[::2], rest[1::2], strict=True):
        keyword, *given = heading.split(",")
        pairs = (option.partition("=") for option in given)
        options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        keyword = "".join(keyword.upper().split())
        if keyword != "INCLUDE":
            place = f"line {line}" + f" of {chain[-1].name}" * (len(chain) > 1)
            yield _Card(keyword, options, "", f"{place}, *{keyword[:20]}")
        if "INPUT" in options and keyword in ("INCLUDE", "NODE", "ELEMENT"):
            yield from _cards(files, (*chain, files.find(options["INPUT"], chain)))
        yield _Card("", {}, data, "")
        line += heading.count("\n") + data.count("\n")


@dataclass
class _Numbering:
    """The file's labels of the nodes or elements of one instance, and its sets of the mesh's own numbers."""

    own: dict[int, int] = field(default_factory=dict)
    sets: dict[str, list[Ints]] = field(default_factory=dict)

    def add(self, labels: list[int], first: int) -> Ints:
        count = len(self.own)
        self.own.update(zip(labels, range(first, first + len(labels)), strict=True))
        if len(self.own) < count + len(labels):
            raise MeshError("a label is used twice")
        return first + np.arange(len(labels))

    def find(self, labels: list[int]) -> Ints:
        try:
            return np.array([self.own[label] for label in labels], np.int64)
        except KeyError as error:
            raise MeshError(f"the label {error} has not been defined") from None


def read_abaqus(path: Path) -> RawMesh:
    cards = [_Card("", {}, "", "")]
    for card in _cards(Files(), (path,)):
        if card.keyword:
            cards.append(card)
        else:
            cards[-1].data += card.data + "\n"
    reader = _Reader()
    reader.read(cards, "")
    return reader.finish()


class _Reader:
    def __init__(self) -> None:
        self._mesh, self._points = RawMesh(np.zeros((0, 3))), [np.zeros((0, 3))]
        self._parts: dict[str, list[_Card]] = {}
        self._numberings: dict[tuple[str, str], _Numbering] = {}  # by kind of set and instance
        self._names: dict[str, str] = {}  # as they were first written
        self._node_count = self._count = self._entries = 0

    def read(self, cards: list[_Card], instance: str) -> None:
        left = iter(cards)
        for card in left:
            inner = []
            if card.keyword in ("PART", "INSTANCE") and not instance:
                while (each := next(left, None)) and each.keyword != f"END{card.keyword}":
                    inner.append(each)
            try:
                self._card(card, inner, instance)
            except (ValueError, OverflowError) as error:
                cause = (
                    error
                    if isinstance(error, MeshError)
                    else "its data are not the numbers that it needs"
                )
                raise MeshError(f"{card.place}: {cause}") from None

    def _card(self, card: _Card, inner: list[_Card], instance: str) -> None:
        keyword, name = card.keyword, card.options.get("NAME", "")
        if keyword in _GENERATORS or (keyword == "SYSTEM" and card.rows()):
            raise MeshError("this is not applied; write the nodes and elements out in full")
        if keyword == "PART":
            self._parts[name.upper()] = inner
        elif keyword == "INSTANCE" and not instance:
            self._instance(card, inner)
        elif keyword == "NODE":
            self._nodes(card, instance)
        elif keyword == "ELEMENT":
            self._elements(card, instance)
        elif keyword in ("NSET", "ELSET"):
            self._set(card, instance)
        elif keyword == "SURFACE" and card.options.get("TYPE", "ELEMENT").upper() == "ELEMENT":
            for target, side, *_ in ([*row, ""] for row in card.rows()):
                self._surface(name, self._members("ELSET", instance, [target]), side.upper())
        elif keyword == "SOLIDSECTION":
            members = self._members("ELSET", instance, [card.options.get("ELSET", "")])
            self._add_to("MATERIAL", "", card.options.get("MATERIAL"), members)

    def _numbering(self, kind: str, instance: str) -> _Numbering:
        return self._numberings.setdefault((kind, instance.upper()), _Numbering())

    def _spend(self, entries: int) -> None:
        self._entries += entries
        if self._entries > MOST_ENTRIES:
            raise MeshError(f"its sets and instances come to more than {MOST_ENTRIES:,} entries")

    def _add_to(self, kind: str, instance: str, name: str | None, members: Ints) -> None:
        if name:
            self._names.setdefault(name.upper(), name)
            self._numbering(kind, instance).sets.setdefault(name.upper(), []).append(members)

    def _members(self, kind: str, instance: str, items: list[str]) -> Ints:
        found = [self._numbering(kind, instance).find([int(i) for i in items if i.isdigit()])]
        for item in (item for item in items if not item.isdigit()):
            owner, _, name = item.upper().replace('"', "").rpartition(".")
            if item.upper() in self._numbering(kind, instance).sets:
                owner, name = "", item.upper()
            numbering = self._numbering(kind, owner or instance)
            if not name.isdigit() and name not in numbering.sets:
                raise MeshError(f"the set {shown(item)} has not been defined")
            own = numbering.sets.get(name) or [numbering.find([int(name)])]
            self._spend(sum(map(len, own)))
            found += own
        return np.unique(np.concatenate(found))

    def _nodes(self, card: _Card, instance: str) -> None:
        if card.options.get("SYSTEM", "R").upper() != "R":
            raise MeshError("only rectangular coordinates are read")
        rows = card.rows()
        if any(len(row) < 3 for row in rows):
            raise MeshError("a node has fewer than two coordinates")
        places = [
            [float(x.upper().replace("D", "E") or 0) for x in [*row, ""][1:4]] for row in rows
        ]
        self._points.append(np.reshape(places, (-1, 3)))
        own = self._numbering("NSET", instance).add([int(row[0]) for row in rows], self._node_count)
        self._node_count += len(rows)
        self._add_to("NSET", instance, card.options.get("NSET"), own)

    def _elements(self, card: _Card, instance: str) -> None:
        shape, width = _shape(card.options.get("TYPE", "").upper())
        table = np.array(card.data.replace(",", " ").split(), np.int64)
        if len(table) % (width + 1):
            raise MeshError(f"each element needs a label and {width} nodes")
        table = table.reshape(-1, width + 1)
        nodes = (
            self._numbering("NSET", instance).find(table[:, 1:].ravel().tolist()).reshape(-1, width)
        )
        ids = self._numbering("ELSET", instance).add(table[:, 0].tolist(), self._count)
        self._add(shape, nodes[:, [0, -1]] if shape == "line" else nodes)
        self._add_to("ELSET", instance, card.options.get("ELSET"), ids)

    def _add(self, shape: str, nodes: Ints) -> Ints:
        self._count += len(nodes)
        return self._mesh.add(shape, nodes, np.arange(self._count - len(nodes), self._count))

    def _set(self, card: _Card, instance: str) -> None:
        kind, owner = card.keyword, card.options.get("INSTANCE", instance)
        if "GENERATE" in card.options:
            numbering, labels = self._numbering(kind, owner), list[int]()
            for row in card.rows():
                first, last, step = map(int, [*row, "1"][:3])
                self._spend(20 * len(span := range(first, last + 1, step)))
                labels += filter(numbering.own.__contains__, span)
            members = numbering.find(labels)
        else:
            members = self._members(
                kind, owner, [item for row in card.rows() for item in row if item]
            )
        self._add_to(kind, instance, card.options.get(kind), members)

    def _surface(self, name: str, ids: Ints, side: str) -> None:
        for block in list(self._mesh.blocks):
            self._spend(len(block.ids) // 100 + 1000)
            if not (rows := np.isin(block.ids, ids)).any():
                continue
            if side in ("SPOS", "SNEG") or block.dimension < 2:
                self._add_to("SURFACE", "", name, block.ids[rows])
                continue
            count = len(FACES.get(block.shape, ())) or CORNERS[block.shape]
            if side not in [f"S{i + 1}" for i in range(count)]:
                raise MeshError(f"give each set a face from S1 to S{count}")
            i = int(side[1]) - 1
            face = (
                FACES[block.shape][_SIDES[block.shape][i]]
                if block.dimension == 3
                else (i, (i + 1) % count)
            )
            shape = ("line", "triangle", "quadrilateral")[len(face) - 2]
            self._add_to("SURFACE", "", name, self._add(shape, block.nodes[rows][:, face]))

    def _instance(self, card: _Card, inner: list[_Card]) -> None:
        part, name = card.options.get("PART", ""), card.options.get("NAME")
        if part.upper() not in self._parts or not name:
            raise MeshError("it needs a name, and a part that has been defined")
        cards, first, count = self._parts[part.upper()] + inner, len(self._points), self._count
        self._spend(sum(len(each.data) // 8 + 100 for each in cards))
        self.read(cards, name)
        self._add_to("INSTANCE", "", name, np.arange(count, self._count))
        rows = [np.array([float(x or 0) for x in row]) for row in card.rows()]
        self._points[first:] = [_placed(points, rows) for points in self._points[first:]]

    def finish(self) -> RawMesh:
        """Sets of one name are one group, whichever instances they are in."""
        mesh, groups, nodes = self._mesh, dict[str, list[Ints]](), dict[str, list[Ints]]()
        mesh.points = np.concatenate(self._points)
        for kind in ("NSET", "ELSET", "SURFACE", "MATERIAL", "INSTANCE"):
            taken = set(groups) if kind in ("MATERIAL", "INSTANCE") else set()
            for sets in (n.sets for (own, _), n in self._numberings.items() if own == kind):
                for name in sets:
                    if name not in taken and not name.startswith("_"):  # CAE's internal sets
                        (nodes if kind == "NSET" else groups).setdefault(name, []).extend(
                            sets[name]
                        )
        dimensions = np.zeros(self._count, int)
        for block in mesh.blocks:
            dimensions[block.ids] = block.dimension
        for name, members in groups.items():
            ids = np.unique(np.concatenate(members))
            for d in np.unique(dimensions[ids]).tolist():
                mesh.groups.append(RawGroup(self._names[name], None, d, ids[dimensions[ids] == d]))
        # CAE gives each set of cells a set of nodes of the same name.
        mesh.node_sets = {
            self._names[n]: np.concatenate(own) for n, own in nodes.items() if n not in groups
        }
        return mesh


def _shape(kind: str) -> tuple[str, int]:
    if beam := re.match("(?:B|PIPE)[23]([123])", kind):
        return "line", 3 if beam[1] == "2" else 2
    for pattern, shapes in _TYPES.items():
        if (found := re.match(pattern, kind)) and int(found[1]) in shapes:
            return shapes[int(found[1])], int(found[1])
    raise MeshError(
        f"elements of the type {shown(kind)} are not read; keep only solids, shells and bars"
    )


def _placed(points: Floats, rows: list[Floats]) -> Floats:
    """Moved, and then turned by degrees about the line between two points."""
    if [len(row) for row in rows] not in ([], [3], [3, 7]):
        raise MeshError("its position needs three numbers, and its rotation seven")
    points = points + (rows[0] if rows else 0)
    for turn in rows[1:]:
        if not 0 < (length := np.linalg.norm(axis := turn[3:6] - turn[:3])) < np.inf:
            raise MeshError("its axis of rotation has no length")
        points = turn[:3] + scipy.spatial.transform.Rotation.from_rotvec(
            axis / length * turn[6], degrees=True
        ).apply(points - turn[:3])
    return points
