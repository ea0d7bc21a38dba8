"""Warnings of wells that cannot be run as they are told, or whose state is not physical."""

from collections.abc import Mapping

import numpy as np

from thm3d.errors import ConvergenceError
from thm3d.laws.wellbore import Profile, vapour_pressure
from thm3d.model.state import Point
from thm3d.physics.pores import Pores
from thm3d.physics.well.accounts import Entry, Reading
from thm3d.physics.well.controls import demanded_power

_FAR = 1e8  # pascals from the reservoir: beyond any pump, and the strength of any rock
_UNSETTLED = 1e-6
_WARMER = 1.0  # kelvin: injected water that differs less from the rock stores nothing
_RESOLVED = 1.5  # cells in a plume's radius: with fewer, over a tenth of the recovered heat is lost
_SIGN = " (a positive power heats the ground)"


def _when(reading: Reading) -> str:
    inflow = reading.inflow
    return f"at t = {inflow.step.end:.4g} s " * inflow.well.domain.transient


def review_pressure(reading: Reading, start: float) -> None:
    well, pressure = reading.inflow.well, reading.state.pressure
    if abs(pressure - start) > _FAR or pressure < -101325 < 0 < start:
        well.domain.notes.warn(
            f"{well.place}: its pressure reaches {pressure / 1e6:.4g} MPa, from {start / 1e6:.4g} MPa, which no well can have; "
            "check its rate and the permeability along its path, or give it a pressure_limit",
            well.place + " pressure",
        )


def review_power(reading: Reading, values: Entry) -> None:
    well, limit = reading.inflow.well, reading.state.limit
    if not (unmet := values.get("power_unmet")):
        return
    cause = "the wells that inject its water are shut, or at a limit of their own"
    if limit == "temperature":
        cause = "the produced water is less than 1 K from the injected temperature, or beyond it"
        cause += _SIGN
    elif limit == "temperature_drop":
        cause = f"the temperature_drop gives a power of the other sign{_SIGN}"
    elif limit:
        cause = f"the {limit} holds it back"
    elif well.given.given_rate:
        cause = f"its rate is too low to carry it within the temperature_limit, or {cause}"
    share = unmet / abs(demanded_power(reading.inflow) or unmet)
    well.domain.notes.warn(
        f"{well.place}: {_when(reading)}its power is not met, by {100 * share:.3g} %: {cause}; see power_unmet and heat_unmet",
        f"{well.place} power",
    )


def review_drop(reading: Reading, source: Reading) -> None:
    well, state = reading.inflow.well, reading.state
    if not well.given.temperature_drop or state.surface <= 0:
        return
    wanted = well.number(well.given.temperature_drop, reading.inflow.step.time)
    injected = state.profile.temperatures[0] if state.profile else state.injected
    produced = source.inflow.delivered(source.state)
    if injected is not None and produced is not None and abs(produced - injected - wanted) > 1e-6:
        well.domain.notes.warn(
            f"{well.place}: {_when(reading)}its temperature_limit allows a drop of only {produced - injected:.3g} K, of the {wanted:.3g} K that are asked for",
            f"{well.place} drop",
        )


def review_store(
    reading: Reading, values: Mapping[str, float | None], at: Point, pores: Pores
) -> None:
    """A plume that the cells do not resolve comes back mixed with the water round it."""
    well, state, pieces = reading.inflow.well, reading.state, reading.inflow.well.pieces
    volume, heat, back = map(values.get, ("volume_injected", "heat_injected", "volume_produced"))
    if not (volume and heat and back) or back > 2 * volume or max(state.net, state.surface) >= 0:
        return
    thickness, cells = well.domain.mesh.thickness, well.spots.cells
    shares = ~pieces.in_fault * pieces.indices / pieces.indices.sum()
    cf = reading.capacity / (state.net * thickness)
    if shares.sum() < 0.5 or cf <= 0:
        return
    initial = float(shares @ well.read((pores.initial.T, None)) / shares.sum())
    if abs(heat / (cf * volume) - well.thermal(initial)) < _WARMER:
        return
    rock = shares @ well.gather(pores.slopes(at).a0[cells])
    radius = np.sqrt(volume * cf / rock * np.sum(shares**2 / pieces.lengths) / (np.pi * thickness))
    if radius < _RESOLVED * well.cell_width:
        well.domain.notes.warn(
            f"{well.place}: {_when(reading)}it gives back water whose heat or cold has spread about {radius:.2g} m, "
            f"in cells of about {well.cell_width:.2g} m, so it recovers too little of that; "
            f"make the cells round it {radius / 3:.2g} m wide or less",
            f"{well.place} plume",
        )


def review_wellbore(reading: Reading, at: Point, pores: Pores) -> None:
    well, profile, start = reading.inflow.well, reading.state.profile, at.past.states[0]
    if not (well.bore and profile):
        return
    if not profile.change < _UNSETTLED:
        raise ConvergenceError(
            f"{well.place}: {_when(reading)}the state of its wellbore does not settle; check its rate and diameter"
        )
    if start.time and well.bore.key not in start.totals:
        well.domain.notes.warn(
            f"{well.place}: the checkpoint has no wellbore like this one, so the rock round it starts undisturbed, and wells.csv keeps its columns"
        )
    if profile.pressures[0] > _FAR:
        well.domain.notes.warn(
            f"{well.place}: its wellhead pressure reaches {profile.pressures[0] / 1e6:.4g} MPa, which no pump gives; "
            "check its rate and diameter, or give it a wellhead_pressure_limit",
            f"{well.place} wellhead",
        )
    boiling = vapour_pressure(profile.temperatures)
    _review_boiling(reading, profile, boiling)
    liquid = np.maximum(profile.pressures, 1.01 * boiling)
    if found := pores.fluid.objection(liquid, profile.temperatures):
        pores.warn_of(at.step, f"{found[1]}, in the wellbore of {well.name}")


def _review_boiling(reading: Reading, profile: Profile, boiling: np.ndarray) -> None:
    well, node = reading.inflow.well, int((profile.pressures - boiling).argmin())
    assert well.bore
    if profile.pressures[node] >= boiling[node]:
        return
    hole, place = well.bore.hole, f"at a measured depth of {well.bore.hole.depths[node]:.4g} m"
    if profile.rate > 0:
        topic, effect = "falls", "the water falls freely into a well that is not full"
    elif not profile.rate:
        topic, effect = "stands", "the water stands below the wellhead"
    elif hole.pump is None:
        topic, effect = "lifts", "the well cannot lift this rate as a liquid; give it a pump"
    elif node <= hole.pump:
        topic, effect = "boils", "the water boils above the pump; raise its line_pressure"
    else:
        topic, effect = "sucks", "the pump cavitates; set it deeper, or give it an intake_limit"
    if not node or (hole.pump is not None and node == hole.pump + 1):
        place = "at the pump's intake" if node and hole.pump else "at the wellhead"
    well.domain.notes.warn(
        f"{well.place}: {_when(reading)}the pressure {place} is {profile.pressures[node] / 1e6:.4g} MPa, "
        f"below water's vapour pressure of {boiling[node] / 1e6:.3g} MPa: {effect}. thm3d goes on as if "
        "the well were full of liquid. With a wellbore, pressures must be absolute",
        f"{well.place} {topic}",
    )
