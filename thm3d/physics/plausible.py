"""A last line of defence: warnings of results that no engineer should sign."""

import numpy as np

from thm3d.arrays import Bools, point_text
from thm3d.model.physics import Physics, Report
from thm3d.model.state import Point, Vector
from thm3d.parallel import largest
from thm3d.physics.pores import CORRECTION, Pores
from thm3d.problem.domain import Domain

_STRAIN = 0.05  # the theory is that of small strains
# Corrections of this share of the change in temperature mean that a front is much thinner than its cells.
_UNRESOLVED = 0.25
_HOTTEST_START = 900.0  # in kelvin: rock melts not far above


class Plausibility(Physics):
    name = "plausibility"

    def __init__(self, domain: Domain, pores: Pores) -> None:
        self._domain, self._pores, case = domain, pores, domain.case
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
        # Only under gravity, or in water, is a pressure known to be absolute. Water has its own warning.
        if (
            "flow" in case.physics
            and self._pores.initial.column.gravity
            and not self._pores.fluid.variable
        ):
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

    def conclude(self, at: Point, whole: Vector) -> Report:
        """Early fronts are always thin, so only the last one counts."""
        if CORRECTION in at.fields:
            space = self._domain.space
            change, correction = (space.norm(at.fields[key]) for key in ("T", CORRECTION))
            if correction > _UNRESOLVED * change > 1e-6 * space.norm(self._pores.initial.T):
                sizes = np.abs(at.fields[CORRECTION]).max(axis=1)
                cause = "at the end, the thermal front is far thinner than its cells, so the temperatures near it are rough"
                worst = sizes == largest(self._domain.comm, sizes)
                self._warn(worst, ("mesh",), cause, "refine the mesh there")
        return {}
