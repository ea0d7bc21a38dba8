"""A well's course, from the survey that its drillers deliver. x is east, y north and z up."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

from thm3d.arrays import Floats, Ints, point_text
from thm3d.case import limits
from thm3d.case.stations import Stations, read_stations

TOLERANCE = 0.03  # m between the polyline and the arcs
_NEARLY_VERTICAL = np.radians(5)
_FEET = re.compile(r"(?<![a-z])(us)?(ft|feet|foot)(?![a-z])", re.IGNORECASE)
_NOT_GRID = re.compile(r"(?i)true|magnetic|(?<![a-z])tn(?![a-z])")
_NORTH = re.compile(r"(?i)(?:(?:north|azimuth) ref[a-z]*\W*)(true|magnetic)")


@dataclass(frozen=True, eq=False)
class Trajectory:
    depths: Floats  # measured along the hole, increasing
    points: Floats  # the corners of a polyline
    doubts: tuple[str, ...] = ()  # about the file, to be shown as warnings

    @classmethod
    def through(cls, points: Sequence[Sequence[float]] | Floats) -> Self:
        """Straight between these corners, with depths measured from the first."""
        corners = np.array(points, float)
        lengths = np.linalg.norm(np.diff(corners, axis=0), axis=1)
        kept = np.append(True, lengths > 0)
        return cls(np.append(0.0, np.cumsum(lengths))[kept], corners[kept])

    def at(self, depths: Floats) -> Floats:
        return np.column_stack([np.interp(depths, self.depths, x) for x in self.points.T])

    def between(self, top: float, bottom: float) -> Floats:
        """The corners from one measured depth to another."""
        first, last = self.depths[[0, -1]]
        slack = 1e-9 * max(last, 1.0)  # feet and metres round differently
        if not top < bottom:
            raise ValueError(f"the interval from {top:.8g} m to {bottom:.8g} m must run downhole")
        if top < first - slack or bottom > last + slack:
            raise ValueError(
                f"the interval from {top:.8g} m to {bottom:.8g} m is not within the well, "
                f"whose measured depths run from {first:.8g} m to {last:.8g} m"
            )
        gap = min(TOLERANCE, (bottom - top) / 4)  # no sliver at either end
        inner = self.depths[(self.depths > top + gap) & (self.depths < bottom - gap)]
        return self.at(np.concatenate([[top], inner, [bottom]]))


def read_survey(
    path: Path, head: Sequence[float] | None, unit: str | None = None, sheet: str | None = None
) -> Trajectory:
    """`head` is the place of measured depth 0, `unit` that of lengths for which the file names
    none, and `sheet` one of a workbook's. Raises ValueError with the cause."""
    if head is not None and len(head) != 3:
        raise ValueError("the head of a survey needs x, y and z")
    return _course(read_stations(path, unit, sheet), head)


def read_descent(path: Path, datum: float, unit: str | None, sheet: str | None) -> Trajectory:
    """A survey of which only the heights matter, so that its head may be anywhere on the map."""
    stations = read_stations(path, unit, sheet)
    place = [stations[role][0] if role in stations else 0.0 for role in ("east", "north")]
    return _course(stations, [*place, datum])


def _course(stations: Stations, head: Sequence[float] | None) -> Trajectory:
    if stations.unitless and (feet := _FEET.search(stations.title)):
        raise ValueError(
            f'{stations.name}: its title says "{feet[0]}", but its columns name no unit; '
            "give it in brackets in the header, as in MD [ft]"
        )
    start = None if head is None else np.array(head, float)
    whole = (_from_angles if "inclination" in stations else _from_places)(stations, start)
    if len(whole.depths) < 2:
        raise ValueError(f"{stations.name}: a survey needs stations at two or more depths")
    doubts = [
        f"{stations.name} names no unit of length, so it is read in m; "
        "give one in brackets in the header, as in MD [m]"
    ] * stations.unitless
    kept = _corners(whole)
    return Trajectory(whole.depths[kept], whole.points[kept], (*whole.doubts, *doubts))


def _from_angles(stations: Stations, head: Floats | None) -> Trajectory:
    if head is None:
        raise ValueError(f"{stations.name} holds depths and angles; give head, where it starts")
    depths, tilt, bearing = (stations[role] for role in ("md", "inclination", "azimuth"))
    tangents = np.column_stack(
        [np.sin(tilt) * np.sin(bearing), np.sin(tilt) * np.cos(bearing), -np.cos(tilt)]
    )
    # Files round angles to a hundredth of a degree or so.
    turns = np.linalg.norm(np.diff(tangents, axis=0), axis=1)
    for row in np.flatnonzero((np.diff(depths) == 0) & (turns > np.radians(0.1))):
        raise stations.mistake(row + 1, "this depth is repeated with other angles; keep one row")
    for row in np.flatnonzero(turns > 1.999):
        raise stations.mistake(row + 1, "the well turns right back here; check the angles")
    kept = np.append(True, np.diff(depths) > 0)
    below = _arcs(depths[kept], tangents[kept])
    offsets = below.at(depths)
    doubts = _compare(stations, offsets) or _other_north(stations, offsets)
    if depths[0] == 0:
        return Trajectory(below.depths, head + below.points, doubts)
    above = _tie_in(stations, tangents[0], offsets)
    return Trajectory(
        np.concatenate([above.depths[:-1], below.depths]),
        head + np.concatenate([above.points[:-1], above.points[-1] + below.points]),
        doubts,
    )


def _tie_in(stations: Stations, tangent: Floats, offsets: Floats) -> Trajectory:
    """From the head to a first station that lies below it. The `offsets` are from that station."""
    depths = np.array([0.0, stations["md"][0]])
    if all(role in stations for role in ("east", "north", "tvd")):
        place = np.array([stations["east"][0], stations["north"][0], -stations["tvd"][0]])
        for axis, role in enumerate(("east", "north")):
            # A column that runs against the angles counts towards the west, or the south.
            if (stations[role] - place[axis]) @ offsets[:, axis] < -1:
                place[axis] *= -1
        if 0.5 * depths[1] <= np.linalg.norm(place) <= 1.001 * depths[1] and place[2] < 0:
            return Trajectory(depths, np.array([np.zeros(3), place]))
    if stations["inclination"][0] > _NEARLY_VERTICAL:
        raise stations.mistake(
            0,
            f"the first station is {depths[1]:.6g} m down and already inclined, so the way to it "
            "is unknown; add a row for depth 0, or columns TVD, North and East from the head",
        )
    return _arcs(depths, np.array([[0, 0, -1.0], tangent]))


def _arcs(depths: Floats, tangents: Floats) -> Trajectory:
    """Minimum curvature: a circular arc from each station to the next, from the origin."""
    lengths, first, second = np.diff(depths), tangents[:-1], tangents[1:]
    doglegs = 2 * np.arcsin(np.linalg.norm(second - first, axis=1) / 2)
    # A chord of length l over an angle a misses its arc by l a / 8.
    pieces = np.maximum(1, np.ceil(np.sqrt(lengths * doglegs / (TOLERANCE / 2)))).astype(int)
    if pieces.sum() > 10 * limits.STATIONS:
        raise ValueError("the survey winds too much to be a well's; check its columns")
    leg = np.repeat(np.arange(len(lengths)), pieces)
    ends = np.cumsum(pieces)
    share = (np.arange(len(leg)) + 1 - (ends - pieces)[leg]) / pieces[leg]

    def sinc(angle: Floats) -> Floats:
        return np.sinc(angle / np.pi)[:, None]

    # A chord is parallel to the tangent at the middle of its arc.
    half, dogleg = share / 2, doglegs[leg]
    middle = (1 - half)[:, None] * sinc((1 - half) * dogleg) * first[leg]
    middle += half[:, None] * sinc(half * dogleg) * second[leg]
    chords = (share * lengths[leg])[:, None] * sinc(half * dogleg) * middle / sinc(dogleg)
    starts = np.concatenate([np.zeros((1, 3)), np.cumsum(chords[ends - 1], axis=0)])
    return Trajectory(
        np.append(depths[0], depths[leg] + share * lengths[leg]),
        np.concatenate([np.zeros((1, 3)), starts[leg] + chords]),
    )


def _compare(stations: Stations, offsets: Floats) -> tuple[str, ...]:
    """Check the angles against the positions that the file gives beside them."""
    run = stations["md"] - stations["md"][0]
    aside = np.linalg.norm(offsets[:, :2], axis=1)
    doubts = []
    for role, axis in (("tvd", 2), ("east", 0), ("north", 1)):
        if role not in stations:
            continue
        # Signs differ between companies, and some write S or W in a column of its own.
        given = stations[role] - stations[role][0]
        miss = np.abs(np.abs(given) - np.abs(offsets[:, axis]))
        # Grid north is within 3° of true north across a UTM zone.
        bad = miss > 1 + 0.003 * run + (0.06 * aside if axis < 2 else 0)
        for row in np.flatnonzero(bad if bad.any() else miss > 1 + 0.003 * run)[-1:]:
            cause = f"the angles give a place {miss[row]:.3g} m from that in {stations.named[role]}"
            if bad.any():
                raise stations.mistake(row, f"{cause}; check the units, or drop that column")
            remedy = "the angles are used, so azimuths must count from the mesh's y axis"
            doubts.append(str(stations.mistake(row, f"{cause}; {remedy}")))
    return tuple(doubts[:1])


def _other_north(stations: Stations, offsets: Floats) -> tuple[str, ...]:
    """If the file says that its azimuths do not count from the north of a map's grid."""
    heading, miss = stations.named["azimuth"], np.radians(1) * np.hypot(*offsets[:, :2].T).max()
    said = _NOT_GRID.search(heading) or _NORTH.search(stations.title)
    if not said or "grid" in heading.casefold() or miss < 1:
        return ()
    return (
        f'{stations.name} says "{said[0]}", but its azimuths are taken to count from the mesh\'s y axis; '
        f"each degree between the two norths moves the well by up to {miss:.2g} m",
    )


def _from_places(stations: Stations, head: Floats | None) -> Trajectory:
    points = np.column_stack([stations["east"], stations["north"], _heights(stations, head)])
    drop = 0.0
    if head is not None:
        drop = abs(head[2] - points[0, 2])
        if points[0, 2] > head[2] + 1:
            cause = f"the first place is {drop:.6g} m above the head, where measured depths begin"
            raise stations.mistake(0, cause)
        reach = 1 + 0.1 * drop
        if np.linalg.norm(points[0, :2] - head[:2]) > reach:
            if np.linalg.norm(points[0, :2]) > reach:
                raise stations.mistake(
                    0,
                    f"the first place, {point_text(points[0, :2])}, is neither at the head nor "
                    "(0, 0); give coordinates in the mesh, or offsets from the head",
                )
            points[:, :2] += head[:2]
    if head is not None and drop > TOLERANCE:
        points = np.concatenate([[head], points])
    if "md" not in stations:
        return Trajectory.through(points)
    depths = np.append([0.0] * (len(points) - len(stations["md"])), stations["md"])
    chords, steps = np.linalg.norm(np.diff(points, axis=0), axis=1), np.diff(depths)
    for leg in np.flatnonzero((chords > 1.01 * steps + 0.2) | (chords < 0.6 * steps - 0.2)):
        raise stations.mistake(
            leg + 1 + len(stations["md"]) - len(points),
            f"the place moves by {chords[leg]:.6g} m, but the measured depth by "
            f"{steps[leg]:.6g} m; check the units and the head",
        )
    kept = np.append(True, steps > 0)
    return Trajectory(depths[kept], points[kept])


def _heights(stations: Stations, head: Floats | None) -> Floats:
    """Elevations, from whichever of the vertical columns the file has."""
    role = next(each for each in ("elevation", "z", "subsea", "tvd") if each in stations)
    values, name = stations[role], stations.named[role]
    rises = values[-1] > values[0]
    if role == "subsea":  # written with either sign
        return -values if rises else values
    if role == "tvd":
        if head is None:
            raise ValueError(f"{stations.name}: {name} counts down from the head; give head")
        if values[-1] < values[0]:
            raise ValueError(
                f"{stations.name}: {name} falls along the well, but a depth is positive "
                "downwards; if it is a height, head the column elevation"
            )
        return np.asarray(head[2] - values)
    if role == "z" and rises:
        raise ValueError(
            f"{stations.name}: {name} grows along the well, but z points up; head the column "
            "TVD if it is a depth below the head, or elevation if the hole does climb"
        )
    if head is not None and abs(values[0] - head[2]) > 1 and "md" not in stations:
        raise stations.mistake(
            0,
            f"{name} starts at {values[0]:.8g} m, but the head is at {head[2]:.8g} m; "
            "drop head, or give depths below it in a column TVD",
        )
    return values


def _corners(whole: Trajectory) -> Ints:
    """The points that the polyline needs (Douglas and Peucker, 1973), at equal measured depth."""
    depths, points = whole.depths, whole.points
    kept, spans = {0, len(depths) - 1}, [(0, len(depths) - 1)]
    while spans:
        first, last = spans.pop()
        share = (depths[first:last] - depths[first]) / (depths[last] - depths[first])
        line = points[first] + share[:, None] * (points[last] - points[first])
        miss = np.linalg.norm(points[first:last] - line, axis=1)
        if miss.max() > 0.9 * TOLERANCE:
            worst = first + int(miss.argmax())
            kept.add(worst)
            spans += [(first, worst), (worst, last)]
    return np.array(sorted(kept))
