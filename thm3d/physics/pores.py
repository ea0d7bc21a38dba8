"""The local state of the rock and its fluid, which all the equations read."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from thm3d.arrays import Floats, point_text
from thm3d.case.following import rock_state, wells_are_eased
from thm3d.errors import InputError
from thm3d.fem.space import Rule, Space
from thm3d.fem.vectors import add_scaled
from thm3d.forms import storage
from thm3d.laws.fluids import Water
from thm3d.laws.rock import Rock
from thm3d.model.latest import latest
from thm3d.model.state import Past, Point, State, Step, Vector
from thm3d.physics.diffusion import Conductivity, profiled
from thm3d.physics.initial import Initial
from thm3d.physics.near_well import Easing
from thm3d.physics.properties import Current, Property
from thm3d.physics.water_state import WaterState as WaterState
from thm3d.problem.domain import Domain
from thm3d.problem.fluid import review_fluid
from thm3d.problem.following import Following
from thm3d.problem.materials import Materials

CORRECTION = "T_correction"  # what the limiter adds to the temperature that the heat equation finds
# What strain adds to the fluid content and to the entropy, beyond α and β times its volumetric part.
DISTORTIONS = ("pore_distortion", "heat_distortion")
START = Point(Step(), Past((State(0.0, {}),)), {})  # the initial state


def combined(space: Space, coefficients: Mapping[str, Floats], changes: Vector) -> Floats:
    """Σ coefficient × change, over the changes that there are."""
    result = space.zeros()
    for key in (key for key in coefficients if key in changes):
        add_scaled(result, coefficients[key], changes[key])
    return result


@dataclass(frozen=True, eq=False)
class Local:
    """`changes` has those of "p", "T" and "strain" that there are, with the limited temperature."""

    changes: Vector
    unlimited: Floats | None  # the change in temperature that the heat equation solves for
    water: WaterState | None


@dataclass(frozen=True, eq=False)
class Slopes:
    """The coefficients of the equations, with the fluid's share at each cell's mean state."""

    a0: Floats
    b0: Floats
    c0: Floats
    density_ratio: Floats


class Pores:
    def __init__(self, domain: Domain, materials: Materials, initial: Initial) -> None:
        self._domain, self.materials, self.initial = domain, materials, initial
        self.fluid, self.rule, case = initial.fluid, Rule(domain.space), domain.case
        # Mechanics puts its own here: each cell's "mean_effective_stress" and "plastic_strain".
        self.solid: Callable[[Point], Vector] = lambda _: {}
        self.distortions: Callable[[Point], Vector] = lambda _: {}  # likewise, of DISTORTIONS
        self.following = {
            name: Property(domain, Following(domain, materials, name), self)
            for name in ("flow", "heat")
            if name in case.physics and rock_state(case, name)
        }
        self._earlier: dict[tuple[State, Rock], Local] = {}
        self._eases = wells_are_eased(case)
        # The heat equation is in watts, so its mechanical terms carry the reference temperature.
        self.heating = (self.fluid.temperature if case.physical else 1.0) * (
            case.model.mechanical_heating and "heat" in case.physics
        )

    def rock(self, step: Step) -> Rock:
        return self.materials.at(step.time)

    def changes(self, fields: Vector) -> Vector:
        """The fields, with the temperature that everything but the heat equation sees."""
        if CORRECTION not in fields:
            return fields
        return fields | {"T": self._limited(fields["T"], fields[CORRECTION])}

    @latest
    def _limited(self, T: Floats, correction: Floats) -> Floats:
        return T + correction

    def whole(self, key: str, changes: Vector) -> Floats:
        initial: Floats = getattr(self.initial, key)
        return initial + changes[key] if key in changes else initial

    @latest
    def strain_slopes(self, rock: Rock) -> Vector:
        """The volumetric strain, for each unit of the fields."""
        physics = self._domain.case.physics
        if "mechanics" in physics:
            return storage.strain(alpha=rock.alpha, beta=rock.beta, lam=rock.carried_lam)
        compliance = rock.uniaxial_compliance * ("flow" in physics)
        return {"p": rock.alpha * compliance, "T": rock.beta * compliance}

    def by_fields(self, rock: Rock, slopes: Vector) -> Vector:
        """From slopes with respect to "p", "T" and "strain", those with respect to the fields."""
        strain = self.strain_slopes(rock)
        return {key: slopes.get(key, 0) + slopes["strain"] * own for key, own in strain.items()}

    def local(self, at: Point) -> Local:
        changes = self.changes(at.fields) | self.distortions(at)
        fields = tuple(changes.get(key) for key in ("p", "T", "phi", *DISTORTIONS))
        return self._local(self.rock(at.step), fields, at.fields.get("T"), self.water(at))

    @latest
    def _local(
        self,
        rock: Rock,
        fields: tuple[Floats | None, ...],
        T: Floats | None,
        water: WaterState | None,
    ) -> Local:
        pairs = zip(("p", "T", "phi", *DISTORTIONS), fields, strict=True)
        changes = {key: values for key, values in pairs if values is not None}
        changes["strain"] = combined(self._domain.space, self.strain_slopes(rock), changes)
        return Local(changes, T, water)

    def past(self, past: Past, rock: Rock) -> list[Local]:
        known = self._earlier
        found = {
            (own, rock): known.get((own, rock)) or self._then(own, rock) for own in past.states
        }
        self._earlier = {} if self._domain.large else found
        return [found[own, rock] for own in past.states]

    def _then(self, state: State, rock: Rock) -> Local:
        """The strain is remembered, because a change of moduli changes what φ means."""
        changes = dict(state.fields)
        if CORRECTION in changes:
            changes["T"] = changes["T"] + changes[CORRECTION]
        strain = state.memory.get("strain")
        if strain is None:
            strain = combined(self._domain.space, self.strain_slopes(rock), changes)
        changes = {key: changes[key] for key in changes.keys() & {"p", "T"}}
        changes |= {key: state.memory[key] for key in DISTORTIONS if key in state.memory}
        water = self._water_at(changes.get("p"), changes.get("T"))
        return Local(changes | {"strain": strain}, state.fields.get("T"), water)

    def water(self, at: Point) -> WaterState | None:
        """None for a fluid with constant properties, so that nothing is done again for it."""
        if not self.fluid.variable:
            return None
        changes = self.changes(at.fields)
        return self._water(changes.get("p"), changes.get("T"))

    @latest
    def _water(self, p: Floats | None, T: Floats | None) -> WaterState | None:
        return self._water_at(p, T)

    def _water_at(self, p: Floats | None, T: Floats | None) -> WaterState | None:
        if not isinstance(self.fluid, Water):
            return None
        return WaterState(self.fluid, self.rule, *self.wholes(p, T))

    def wholes(self, p: Floats | None, T: Floats | None) -> tuple[Floats, Floats]:
        initial = self.initial
        return initial.p if p is None else initial.p + p, initial.T if T is None else initial.T + T

    def amounts(self, rock: Rock, local: Local) -> Floats:
        """Of water in a unit of volume, at the points of the rule."""
        assert local.water
        return local.water.density_ratios * self.rule.values(self._pore_volume(rock, local))

    def _pore_volume(self, rock: Rock, local: Local) -> Floats:
        space, slopes = (
            self._domain.space,
            storage.fluid_content(c0=rock.c0, b0=rock.b0, alpha=rock.alpha),
        )
        pores = space.uniform(rock.porosity) + combined(space, slopes, local.changes)
        pores += local.changes.get("pore_distortion", 0)
        return pores

    def fluid_gained(self, at: Point) -> Floats:
        """The field of the fluid content, less the past content."""
        rock = self.rock(at.step)
        return self._fluid_gained(rock, self.local(at), at.past)

    @latest
    def _fluid_gained(self, rock: Rock, local: Local, past: Past) -> Floats:
        return self._fluid_content(rock, local) - self._past_fluid_content(rock, past)

    @latest
    def _past_fluid_content(self, rock: Rock, past: Past) -> Floats:
        return past.combine([self._fluid_content(rock, each) for each in self.past(past, rock)])

    def _fluid_content(self, rock: Rock, local: Local) -> Floats:
        if local.water:
            return self.rule.project(self.amounts(rock, local))
        slopes = self._reference_slopes(rock)
        content = storage.fluid_content(c0=slopes.c0, b0=slopes.b0, alpha=rock.alpha)
        stored = combined(self._domain.space, content, local.changes)
        stored += local.changes.get("pore_distortion", 0)
        return stored

    def slopes(self, at: Point) -> Slopes:
        water = self.water(at)
        return (
            self._local_slopes(self.rock(at.step), water)
            if water
            else self.reference_slopes(at.step)
        )

    def reference_slopes(self, step: Step) -> Slopes:
        """With the fluid at its reference state."""
        return self._reference_slopes(self.rock(step))

    @latest
    def _reference_slopes(self, rock: Rock) -> Slopes:
        return self._slopes(rock, None)

    @latest
    def _local_slopes(self, rock: Rock, water: WaterState) -> Slopes:
        return self._slopes(rock, water)

    def _slopes(self, rock: Rock, water: WaterState | None) -> Slopes:
        reference, n = self.fluid.reference, rock.porosity
        local = water.properties if water else reference
        return Slopes(
            a0=rock.a0 + n * local.density * local.specific_heat,
            b0=rock.b0 + n * local.expansion,
            c0=rock.c0 + n * local.compressibility,
            density_ratio=np.broadcast_to(
                local.density / reference.density if water else 1.0, n.shape
            ),
        )

    def permeability(self, at: Point) -> Floats:
        """By cell. In coefficient form, K."""
        own = self.following.get("flow")
        return own.at(at).tensors if own else self.rock(at.step).K

    def mobility(self, at: Point) -> Conductivity:
        """It moves amounts of fluid, and so includes the density ratio."""
        own, rock, water = self.following.get("flow"), self.rock(at.step), self.water(at)
        current = own.at(at) if own else None
        k = self._mobility(current or rock.K, water)
        if not self._eases:
            return k
        return self._eased(k, at.fields.get("p"), rock, current, water)

    @latest
    def _mobility(self, own: Current | Floats, water: WaterState | None) -> Conductivity:
        K, shape = (own.tensors, own.shape) if isinstance(own, Current) else (own, None)
        if water:
            return water.mobility(K, 1.0 if shape is None and self._domain.profiled else shape)
        K = K / self.fluid.reference.viscosity if self._domain.case.physical else K
        return Conductivity(K) if shape is None else profiled(K, shape, self.rule)

    @latest
    def _eased(
        self,
        k: Conductivity,
        p: Floats | None,
        rock: Rock,
        own: Current | None,
        water: WaterState | None,
    ) -> Conductivity:
        domain, fluid = self._domain, self.fluid
        given = (fluid, water.means[1]) if water and isinstance(fluid, Water) else None
        means = domain.space.means(self.wholes(p, None)[0])
        return replace(k, eased=Easing(domain.mesh.cell_of, means, rock, own, given))

    def conductivity(self, at: Point) -> Conductivity:
        own = self.following.get("heat")
        return self._conductivity(own.at(at) if own else self.rock(at.step).Theta)

    @latest
    def _conductivity(self, own: Current | Floats) -> Conductivity:
        return own.conductivity(self.rule) if isinstance(own, Current) else Conductivity(own)

    def porosity(self, at: Point) -> Floats:
        """The field of the pore volume, for each unit of initial volume."""
        return self._pore_volume(self.rock(at.step), self.local(at))

    def cf(self, rock: Rock) -> Floats:
        """The heat that a unit of fluid carries for each kelvin."""
        return self._cf(rock.cf)

    @latest
    def _cf(self, given: Floats) -> Floats:
        fluid = self.fluid.reference
        own = np.broadcast_to(fluid.density * fluid.specific_heat, given.shape)
        return own if self._domain.case.physical else given

    def carried(self, at: Point) -> Floats:
        """The field of the energy that fluid carries, at the temperature that the heat equation finds."""
        return self._carried(
            at.fields.get("p") if self.fluid.variable else None, at.fields.get("T")
        )

    @latest
    def _carried(self, p: Floats | None, T: Floats | None) -> Floats:
        return self.carried_at(p, T)

    def carried_at(self, p: Floats | None, T: Floats | None) -> Floats:
        """From the changes in pressure and temperature."""
        p, T = self.wholes(p, T)
        if not self.fluid.variable:
            return T - self._domain.space.uniform(self.fluid.temperature)
        values = self.rule.values
        return self.rule.project(self.fluid.carried(values(p), values(T), self._potentials))

    @functools.cached_property
    def _potentials(self) -> Floats | float:
        column = self.initial.column
        return column.potential(self.rule.sites.points) if column.gravity else 0.0

    def carrying(self, at: Point, moments: Floats) -> Floats:
        """The energy in each cell of an amount of fluid at the local state."""
        products = np.einsum("cm,cm->c", self.carried(at), moments)
        return np.asarray(self.cf(self.rock(at.step)) * products)

    def excess_pressure(self, at: Point) -> Floats:
        """Above that of the resting column."""
        return self._excess_pressure(at.fields["p"])

    @latest
    def _excess_pressure(self, p: Floats) -> Floats:
        return self.initial.p - self.initial.column_p + p

    def warn_unless_liquid(self, at: Point, whole: Vector) -> None:
        if not self.fluid.variable:
            return
        domain, water = self._domain, self.water(at)
        assert water
        pressures, temperatures = water.means
        if domain.case.real_fluid:
            # At a drained surface, vertex pressures are too close to boiling to be told from it.
            pressures = np.tile(domain.space.means(whole["pressure"]), 2)
            temperatures = np.concatenate(domain.space.extremes(whole["temperature"]))
        found = self.fluid.objection(pressures, temperatures)
        place = (
            found
            and f"{found[1]}, at {point_text(domain.mesh.centres[found[0] % domain.mesh.cell_count])}"
        )
        for each in filter(None, domain.comm.allgather(place)):
            self.warn_of(at.step, each)
        review_fluid(domain, *water.means)

    def suspicion(self, at: Point) -> str | None:
        """A law of the user's own fluid that has no value at this iterate."""
        if self._domain.case.real_fluid or not (water := self.water(at)):
            return None
        found = filter(None, self._domain.comm.allgather(self.fluid.objection(*water.means)))
        return next((f"the last iterate has an impossible fluid ({own[1]})" for own in found), None)

    def warn_of(self, step: Step, objection: str) -> None:
        """A fluid of the user's own has no meaning where its laws fail, so that ends the run."""
        if not self._domain.case.real_fluid:
            raise InputError(objection + f", at t = {step.end:.4g} s" * self._domain.transient)
        self._domain.notes.warn(
            f"from t = {step.end:.4g} s {objection}; thm3d goes on as if it stayed liquid, so results there are not physical",
            objection.partition(" at ")[0],
        )
