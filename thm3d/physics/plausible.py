"""A last line of defence: warnings of results that no engineer should sign."""

import functools

import numpy as np
from mpi4py import MPI

from thm3d.arrays import Bools, Floats, point_text
from thm3d.model.physics import Physics, Report
from thm3d.model.state import Point, Vector
from thm3d.parallel import largest, reduce
from thm3d.physics.darcy import Darcy
from thm3d.physics.drainage import disc_radii, thin_layers
from thm3d.physics.gains import Gains, both_ways
from thm3d.physics.heat import Heat
from thm3d.physics.pores import CORRECTION, Pores
from thm3d.problem.domain import Domain

_STRAIN = 0.05  # the theory is that of small strains
# Corrections of this share of the change in temperature mean that a front is much thinner than its cells.
_UNRESOLVED = 0.25
_HOTTEST_START = 900.0  # in kelvin: rock melts not far above
# An overshoot is beyond both this share of the range and these kelvin.
_STRAY, _STRAY_KELVIN = 0.02, 0.5
# Of a well's disc: until the pressure spreads this far, the drawdown is over 10 % too high.
_YOUNG = 0.5
_NOISE = 1e-6  # of the initial pressure: a smaller change makes no layer


class Plausibility(Physics):
    name = "plausibility"

    def __init__(
        self, domain: Domain, pores: Pores, darcy: Darcy | None, heat: Heat | None
    ) -> None:
        self._domain, self._pores, case = domain, pores, domain.case
        self._darcy, self._heat, self._gains = darcy, heat, Gains(domain, pores, darcy)
        self._reach: Floats | None = None  # the greatest T and -T that the run so far explains
        if case.physical and case.initial.temperature == "steady":
            T = domain.space.means(pores.initial.T)
            cause = f"the steady state reaches {largest(domain.comm, T):.0f} K"
            remedy = "it counts each heat_inflow as acting for ever, so give a heater `from: 1 s`"
            self._warn(T > _HOTTEST_START, ("initial", "temperature"), cause, remedy)

    def _warn(self, wrong: Bools, keys: tuple[str, ...], cause: str, remedy: str) -> None:
        domain = self._domain
        places = np.concatenate(domain.comm.allgather(domain.mesh.centres[wrong][:1]))
        if len(places):
            where = domain.source.place(keys)
            domain.notes.warn(
                f"{where}: {cause}, for example at {point_text(places[0])}; {remedy}", remedy
            )

    def review(self, at: Point, whole: Vector) -> None:
        domain, case, means = self._domain, self._domain.case, self._domain.space.means
        when = f"from t = {at.step.end:.4g} s " * domain.transient
        if case.physical and "temperature" in whole:
            cause = when + "the temperature is below absolute zero"
            self._warn(
                means(whole["temperature"]) < 0,
                ("sources",),
                cause,
                "check the heat that is taken out",
            )
        if case.physical and self._heat and not case.exact:
            self._review_range(at, self._heat, whole["temperature"], when)
        # Only under gravity, or in water, is a pressure known to be absolute. Water has its own warning.
        if "flow" in case.physics and self._pores.initial.column.gravity and not case.real_fluid:
            initial = means(self._pores.initial.p)
            cause = (
                when
                + "the pressure has fallen below zero, where the pores would drain or the fluid boil"
            )
            remedy = "check the rates, the permeability and the pressures on the boundary"
            self._warn(
                (means(whole["pressure"]) < -101325) & (initial > 0), ("fluid",), cause, remedy
            )
        if case.physical and "mechanics" in case.physics:
            strain = np.abs(means(self._pores.local(at).changes["strain"]))
            cause = (
                when
                + f"the rock's volume changes by over {_STRAIN:.0%}, beyond the theory of small strains"
            )
            self._warn(strain > _STRAIN, ("materials",), cause, "check the moduli and the loads")

    def _review_range(self, at: Point, heat: Heat, T: Floats, when: str) -> None:
        domain, pores, gains, around = self._domain, self._pores, self._gains, heat.surroundings(at)

        def extremes(field: Floats) -> Floats:
            return both_ways(*domain.space.extremes(field))

        def greatest(pairs: Floats) -> Floats:
            return reduce(domain.comm, pairs.max(axis=0, initial=-np.inf), MPI.MAX)

        if self._reach is None:  # after a restart, the earlier state stands for the earlier steps
            earlier = pores.whole("T", pores.changes(at.past.states[0].fields))
            self._reach = greatest(np.vstack([extremes(pores.initial.T), extremes(earlier)]))
        entering = greatest(np.outer(heat.body.entering(at, around)[1], [1, -1]))
        powers = np.zeros((domain.mesh.cell_count, 2)) + around.supplied + gains.of_compression(at)
        self._reach = reach = np.maximum(self._reach, entering) + greatest(gains.kelvin(at, powers))
        if (throttled := gains.of_throttling(at)) is not None:
            column = pores.initial.column
            lifted = column.gravity * (column.top - column.bottom)
            reach = reach + greatest(throttled) + lifted / pores.fluid.reference.specific_heat
        found = greatest(own := extremes(T))
        slack = max(_STRAY_KELVIN, _STRAY * found.sum())
        for side in np.flatnonzero(found > reach + slack):
            cause = (
                f"{when}the temperature is {found[side] - reach[side]:.3g} K {('above', 'below')[side]} "
                "all that was there or entered, and no source explains that"
            )
            remedy = "refine the mesh there, and keep discretization.limiter on"
            self._warn(own[:, side] == found[side], ("discretization",), cause, remedy)

    def _spread(self, at: Point) -> Floats:
        """By cell, how far a change in pressure diffuses in the whole run."""
        pores, rock = self._pores, self._pores.rock(at.step)
        solid = "mechanics" in self._domain.case.physics
        compliance = 1 / (rock.lam + 2 * rock.mu) if solid else rock.uniaxial_compliance
        storage = np.maximum(pores.slopes(at).c0 + rock.alpha**2 * compliance, 1e-200)
        return np.asarray(2 * np.sqrt(pores.mobility(at).mean * at.step.end / storage))

    def _review_wells(self, at: Point, spread: Floats) -> None:
        """A well's index is that of steady flow within its disc."""
        domain, t = self._domain, at.step.time
        if domain.faults and domain.faults.wet:  # they may take the flow instead
            return
        for name, well in domain.case.wells.items():
            paths, rate = well.stretches(domain.point), well.given_rate
            number = functools.partial(domain.sampler.number, point=paths[0][0], t=t)
            idle = any(number(own) for own in (well.shut_in, well.closed) if own)
            if idle or not well.acts(t) or (rate and not number(rate)):
                continue
            found = (disc_radii(domain, path) for path in paths)
            cells, radii = map(np.concatenate, zip(*found, strict=True))
            if largest(domain.comm, spread[cells] / radii) < _YOUNG:
                place = domain.source.place(("wells", name))
                domain.notes.warn(
                    f"{place}: at the end, the pressure has spread only about "
                    f"{largest(domain.comm, spread[cells]):.2g}{' m' * domain.case.physical} from it, "
                    "far less than its cells are wide, so it seems harder to pump than it is; "
                    "grade the cells down to that width there"
                )

    def _review_drainage(self, at: Point, darcy: Darcy, spread: Floats) -> None:
        domain, pores, conditions = self._domain, self._pores, darcy.conditions(at.step)
        rows = np.flatnonzero(conditions.held)
        held = conditions.given[rows] - domain.space.values(
            pores.initial.p, domain.boundary.sites[rows]
        )
        layers = thin_layers(domain, at.fields["p"], spread, rows, held)
        changed = domain.space.norm(at.fields["p"]) > _NOISE * domain.space.norm(pores.initial.p)
        if (thickness := largest(domain.comm, layers)) > 0 and changed:
            cause = (
                f"at the end, the layer that has drained to the boundary is about {thickness:.2g}"
                f"{' m' * domain.case.physical} thick, far thinner than its cells, so the pressures "
                "near it and the fluid that crosses it are rough"
            )
            remedy = "grade the cells down to that thickness there"
            self._warn(layers == thickness, ("mesh",), cause, remedy)

    def conclude(self, at: Point, whole: Vector) -> Report:
        """Early fronts and layers are always thin, so only the last ones count."""
        if self._darcy and self._domain.transient:
            spread = self._spread(at)
            self._review_drainage(at, self._darcy, spread)
            self._review_wells(at, spread)
        if CORRECTION in at.fields:
            space = self._domain.space
            change, correction = (space.norm(at.fields[key]) for key in ("T", CORRECTION))
            if correction > _UNRESOLVED * change > 1e-6 * space.norm(self._pores.initial.T):
                sizes = np.abs(at.fields[CORRECTION]).max(axis=1)
                cause = "at the end, the thermal front is far thinner than its cells, so the temperatures near it are rough"
                worst = sizes == largest(self._domain.comm, sizes)
                self._warn(worst, ("mesh",), cause, "refine the mesh there")
        return {}
