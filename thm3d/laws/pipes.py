"""The inside of a borehole: its fluid, and the resistances that pygfunction finds between its pipes."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from thm3d.arrays import Floats

ICE_POINT = 273.15
_NAMES = {"ethylene_glycol": "MEG", "propylene_glycol": "MPG", "ethanol": "MEA", "methanol": "MMA"}
_ROUGHNESS = 1.5e-6  # m, of drawn tubing (Moody, 1944)
_ORDER = 3  # of the multipoles
_RATIO = 1.3  # between the pipes' resistances at which multipoles are solved


@dataclass(frozen=True)
class Liquid:
    density: float
    specific_heat: float
    viscosity: float
    conductivity: float
    freezes: float
    hottest: float  # where its correlations end

    @classmethod
    def of(cls, antifreeze: str | None, fraction: float, T: float) -> "Liquid":
        """From Melinder's correlations, at the nearest temperature that they cover."""
        from pygfunction.media import Fluid  # slow to import

        name = _NAMES[antifreeze] if antifreeze else "Water"
        known = Fluid(name, 100 * fraction).fluid
        own = Fluid(name, 100 * fraction, min(max(T - ICE_POINT, known.t_min), known.t_max))
        return cls(own.rho, own.cp, own.mu, own.k, known.t_min + ICE_POINT, known.t_max + ICE_POINT)

    def arguments(self) -> tuple[float, ...]:
        """As pygfunction's film coefficients end."""
        return self.viscosity, self.density, self.conductivity, self.specific_heat, _ROUGHNESS


@dataclass(frozen=True)
class Tube:
    inner: float
    outer: float
    conductivity: float

    @property
    def resistance(self) -> float:
        return math.log(self.outer / self.inner) / (2 * math.pi * self.conductivity)

    def film(self, liquid: Liquid, flow: float) -> float:
        """The resistance inside it, at this mass rate."""
        from pygfunction.pipes import convective_heat_transfer_coefficient_circular_pipe as film

        return 1 / (2 * math.pi * self.inner * float(film(flow, self.inner, *liquid.arguments())))


@dataclass(frozen=True)
class Delta:
    """Conductances of a length: from each leg to the wall, and between the legs."""

    down: float
    up: float
    between: float
    grout: float  # the grout's share of the resistance to the wall

    @property
    def resistance(self) -> float:
        return 1 / (self.down + self.up)


@dataclass(frozen=True)
class UTubes:
    tube: Tube
    count: int  # of legs; those of the first half go down
    spacing: float
    radius: float
    grout: float
    ground: float

    @property
    def areas(self) -> tuple[float, float]:
        """Of the fluid that goes down, and up."""
        return (self.count / 2 * math.pi * self.tube.inner**2,) * 2

    def delta(self, liquid: Liquid, flow: float) -> Delta:
        own = self.tube.resistance + self.tube.film(liquid, flow / (self.count / 2))
        below = _RATIO ** math.floor(math.log(own, _RATIO))
        share = (own / below - 1) / (_RATIO - 1)
        matrix = (1 - share) * _multipoles(self, below) + share * _multipoles(self, below * _RATIO)
        half = self.count // 2
        lumped = np.linalg.inv(matrix).reshape(2, half, 2, half).sum(axis=(1, 3))
        down, up = lumped.sum(axis=1)
        return Delta(down, up, -lumped[0, 1], 1 - own / self.count * (down + up))


@functools.lru_cache(maxsize=256)
def _multipoles(tubes: UTubes, resistance: float) -> Floats:
    """Claesson and Hellström's matrix R, in: fluid - wall = R × heat."""
    from pygfunction.pipes import thermal_resistances

    angles = 2 * np.pi * np.arange(tubes.count) / tubes.count
    places = [(tubes.spacing / 2 * math.cos(a), tubes.spacing / 2 * math.sin(a)) for a in angles]
    given = tubes.tube.outer, tubes.radius, tubes.ground, tubes.grout, resistance
    return np.array(thermal_resistances(places, *given, J=_ORDER)[0])


@dataclass(frozen=True)
class Coaxial:
    outer: Tube
    inner: Tube
    down_the_annulus: bool
    radius: float
    grout: float

    @property
    def areas(self) -> tuple[float, float]:
        annulus = math.pi * (self.outer.inner**2 - self.inner.outer**2)
        centre = math.pi * self.inner.inner**2
        return (annulus, centre) if self.down_the_annulus else (centre, annulus)

    def delta(self, liquid: Liquid, flow: float) -> Delta:
        from pygfunction.pipes import convective_heat_transfer_coefficient_concentric_annulus

        radii = self.inner.outer, self.outer.inner
        films = convective_heat_transfer_coefficient_concentric_annulus(
            flow, *radii, *liquid.arguments()
        )
        inside, outside = (1 / (2 * math.pi * r * h) for r, h in zip(radii, films, strict=True))
        between = 1 / (self.inner.film(liquid, flow) + self.inner.resistance + inside)
        grout = Tube(self.outer.outer, self.radius, self.grout).resistance
        wall = 1 / (outside + self.outer.resistance + grout)
        down, up = (wall, 0.0) if self.down_the_annulus else (0.0, wall)
        return Delta(down, up, between, grout * wall)


def grout_level(filled: float) -> float:
    """The grout's mean temperature above the wall, as a share of its highest.

    It is that of a ring round one pipe, which fills this share of the hole.
    """
    return 0.5 if filled > 0.999 else -1 / math.log(filled) - filled / (1 - filled)
