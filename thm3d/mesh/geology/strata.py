"""The elevations of all horizons, with the throws of the faults and the pinch-outs."""

import itertools
from collections.abc import Callable

import numpy as np

from thm3d.arrays import Floats, point_text
from thm3d.case.geology import Geology
from thm3d.mesh.geology.faults import Fault, make_fault
from thm3d.mesh.geology.outline import read_outline
from thm3d.mesh.geology.surfaces import GeologyError, horizon_surface, thickness_surface, under

Track = Callable[[Floats], Floats]  # the x and y of some lines, each at an elevation of its own
_ROUNDING = 0.011  # m: files give horizons to a centimetre


class Strata:
    """Horizon 0 is the top, and horizon k + 1 the base of layer k."""

    def __init__(self, geology: Geology) -> None:
        self.geology, self.names = geology, list(geology.layers)
        with under("outline"):
            self.ring = read_outline(geology.outline)
        self._keys: list[tuple[str, ...]] = [("top",)]
        with under("top"):
            self._surfaces = [horizon_surface(geology.top)]
        for name, layer in geology.layers.items():
            self._keys.append(("layers", name, "base" if layer.base else "thickness"))
            with under(*self._keys[-1]):
                self._surfaces.append(
                    horizon_surface(layer.base)
                    if layer.base
                    else thickness_surface(layer.thickness or 0.0, layer)
                )
        self.faults = []
        for name, entry in geology.faults.items():
            with under("faults", name):
                self.faults.append(make_fault(name, entry))
        for fault, other in itertools.permutations(self.faults, 2):
            off = other.across(fault.centre[None, :2], fault.centre[2])[0]
            if other.name in (fault.entry.ends_at or ()) and abs(off) < _ROUNDING:
                cause = f"its centre lies on {other.name}; move it to the side that it is on"
                raise GeologyError(("faults", fault.name), cause)

    def unfaulted(self, horizon: int, points: Floats, *, strict: bool = False) -> Floats:
        with under(*self._keys[horizon]):
            values = self._surfaces[horizon].at(points, strict=strict)
        if horizon and self._keys[horizon][-1] == "thickness":
            return self.unfaulted(horizon - 1, points, strict=strict) - values
        return values

    def sides(self, points: Floats, z: Floats | float) -> Floats:
        """For each fault and point, 1 in the hanging wall and -1 in the footwall."""
        sides = [np.where(fault.across(points, z) > 0, 1.0, -1.0) for fault in self.faults]
        return np.reshape(sides, (len(self.faults), len(points)))

    def reaches(self, number: int, sides: Floats) -> Floats:
        """1 where a fault is not cut off by those at which it ends."""
        fault, reached = self.faults[number], np.ones(sides.shape[1])
        home = self.sides(fault.centre[None, :2], fault.centre[2])
        for name in fault.entry.ends_at or ():
            other = list(self.geology.faults).index(name)
            reached *= sides[other] == home[other]
        return reached

    def shares(self, points: Floats, z: float, sides: Floats) -> Floats:
        """Of each fault's throw, with the sign of the side."""
        shares = [
            fault.share(points, z, fault.tips(self.ring, z)) * self.reaches(number, sides)
            for number, fault in enumerate(self.faults)
        ]
        return np.reshape(shares, sides.shape) * sides

    def _faulted(self, horizon: int, points: Floats, z: Floats, shares: Floats) -> Floats:
        plain = self.unfaulted(horizon, points)
        values = plain.copy()
        for fault, share in zip(self.faults, shares, strict=True):
            if horizon not in self.geology.cut_by(fault.entry)[1:]:
                continue
            values -= fault.entry.throw * share.clip(0)
            if gap := fault.entry.gap:
                side = np.sign(share)
                short = np.clip(gap - side * fault.across(points, z), 0, gap)
                edge, beyond = (
                    self.unfaulted(horizon, points + np.outer(side * step, fault.normal))
                    for step in (short, short + gap)
                )
                values += np.abs(share) * (edge + (edge - beyond) * short / gap - plain)
        return values

    def _meet(self, horizon: int, track: Track, shares: Floats) -> Floats:
        """Where each line meets a horizon, by bisection unless the lines are upright."""
        zero = np.zeros(shares.shape[1])
        z = self._faulted(horizon, track(zero), zero, shares)
        miss = np.abs(self._faulted(horizon, track(z), z, shares) - z).max()
        if miss == 0:
            return z
        low, high = z - 8 * miss - np.ptp(z), z + 8 * miss + np.ptp(z)
        while (high - low).max() > 1e-3:
            z = (low + high) / 2
            above = self._faulted(horizon, track(z), z, shares) > z
            low, high = np.where(above, z, low), np.where(above, high, z)
        below, over = (self._faulted(horizon, track(z), z, shares) - z for z in (low, high))
        for line in np.flatnonzero((below < -1e-6) | (over > 1e-6))[:1]:
            place = point_text(track(low)[line].round(1))
            cause = f"near {place} it is about as steep as the faults; mesh this in Gmsh"
            raise GeologyError(self._keys[horizon], cause)
        return np.asarray(low + (high - low) * (below / np.maximum(below - over, 1e-12)).clip(0, 1))

    def horizons(self, track: Track, shares: Floats, *, strict: bool = True) -> Floats:
        """Elevations (line, horizon), which never rise from one horizon to the next."""
        z = np.column_stack([self._meet(k, track, shares) for k in range(len(self._keys))])
        for horizon in range(len(self._keys) * strict):
            self.unfaulted(horizon, track(z[:, horizon]), strict=True)
        # The model's own top and base always hold.
        ways = [layer.pinch_out for layer in self.geology.layers.values()]
        for k in range(len(ways) - 1):
            if ways[k] == "eroded" or (ways[k] and k == 0):
                z[:, k + 1] = np.minimum(z[:, k], z[:, k + 1])
        for k in range(len(ways) - 1, 0, -1):
            if ways[k]:
                z[:, k] = np.maximum(z[:, k], z[:, k + 1])
        if strict:
            self._refuse_crossings(z, track)
        inner = np.minimum.accumulate(z, axis=1)
        return np.maximum(inner, np.minimum(z[:, -1:], z[:, :1]))

    def dying_in(self, layer: int) -> list[Fault]:
        """The faults that offset only one of a layer's two horizons."""
        cuts = (self.geology.cut_by(fault.entry) for fault in self.faults)
        return [f for f, cut in zip(self.faults, cuts, strict=True) if layer in (cut[0], cut[-1])]

    def _refuse_crossings(self, z: Floats, track: Track) -> None:
        rises = np.diff(z, axis=1)
        for layer, name in enumerate(self.names):
            line = rises[:, layer].argmax()
            whole = layer == len(self.names) - 1 and (z[:, 0] - z[:, -1]).min() < _ROUNDING
            if rises[line, layer] > _ROUNDING or whole:
                line = (z[:, 0] - z[:, -1]).argmin() if whole else line
                top, base = z[line, layer : layer + 2]
                remedy = "if it thins out there, give it pinch_out: eroded or onlap"
                for fault in self.dying_in(layer):
                    if rises[line, layer] < abs(fault.entry.throw):
                        remedy = f"the fault {fault.name} dies out in it; let it cut one more layer"
                if self.geology.layers[name].pinch_out or whole:
                    remedy = "the model needs some thickness throughout its outline"
                if rises[:, layer].min() > 0:
                    remedy = (
                        "layers go from the top down, and z points up: give a depth as {depth: ...}"
                    )
                place = point_text(track(z[:, layer])[line].round(1))
                raise GeologyError(
                    ("layers", name),
                    f"at {place} its base, at z = {base:.6g} m, is not below its top, at {top:.6g} m; {remedy}",
                )

    def unbroken(self, points: Floats, *, strict: bool) -> Floats:
        """The horizons at places in plan, as if there were no faults."""
        shares = np.zeros((len(self.faults), len(points)))
        return self.horizons(lambda _: points, shares, strict=strict)

    def upright(self, points: Floats) -> Floats:
        """The horizons above and below points, each in its own fault block."""
        plan, z = points[:, :2], points[:, 2]
        shares = self.shares(plan, float(z.mean()), self.sides(plan, z))
        return self.horizons(lambda _: plan, shares, strict=False)
