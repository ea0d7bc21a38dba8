"""A case's fluid, at a reference state."""

import numpy as np

from thm3d.arrays import Floats
from thm3d.case import expressions
from thm3d.case.following import fluid_formulas
from thm3d.case.materials import Brine
from thm3d.case.materials import Fluid as GivenFluid
from thm3d.case.schema import Settings
from thm3d.case.values import Formula
from thm3d.laws.brine import brine_table
from thm3d.laws.fluids import Fluid, Properties, Water
from thm3d.laws.given_fluid import Given, GivenTable
from thm3d.parallel import largest, smallest
from thm3d.problem.domain import Domain

_LAWS = ("density", "viscosity", "specific_heat")


def real_fluid(case: Settings, pressure: float, temperature: float) -> Water:
    table = brine_table(case.fluid.brine.salinity if isinstance(case.fluid, Brine) else 0.0)
    return Water(pressure, temperature, works=case.model.mechanical_heating, table=table)


def own_fluid(case: Settings, pressure: float, temperature: float) -> Fluid:
    given = dict(case.fluid if isinstance(case.fluid, GivenFluid) else GivenFluid())
    numbers = {name: own if isinstance(own, float) else 0.0 for name, own in given.items()}
    # What is not given is not used. These keep it from dividing by zero.
    numbers |= {name: numbers[name] or 1.0 for name in _LAWS}
    if not (formulas := fluid_formulas(case)):
        if isinstance(density := given["density"], Formula):  # it may still weigh on the rock
            found = float(_law(density).function(np.array(pressure), np.array(temperature)))
            numbers["density"] = found if 0 < found < np.inf else 1.0
        return Fluid(Properties(*map(np.array, numbers.values())), pressure, temperature)
    laws = {name: _law(formulas.get(name, numbers[name])) for name in _LAWS}
    slopes = numbers["compressibility"], numbers["volumetric_thermal_expansion"]
    table = GivenTable(laws, *slopes, pressure, temperature)
    return Water(pressure, temperature, works=case.model.mechanical_heating, table=table)


def _law(given: Formula | float) -> Given:
    if not isinstance(given, Formula):
        return Given(lambda p, _: np.full(np.shape(p), given))

    def function(p: Floats, T: Floats) -> Floats:
        nowhere = np.broadcast_to(0.0, (*np.shape(p), 3))
        return expressions.evaluate(given.tree, nowhere, 0.0, {"p": p, "T": T})

    return Given(function, given.place)


def review_fluid(domain: Domain, p: Floats, T: Floats) -> None:
    """Warn of states beyond a table's ends, and of values that are implausible."""
    for formula in fluid_formulas(domain.case).values():
        tree, place = formula.tree, formula.place
        tabled = isinstance(tree, expressions.Operation) and tree.name == "table"
        values = T if tabled else _law(formula).function(p, T)
        least, most = smallest(domain.comm, values), largest(domain.comm, values)
        if isinstance(tree, expressions.Operation) and tabled:
            first, last = np.array(tree.operands[1::2])[[0, -1]]
            if least < first - 0.5 or most > last + 0.5:
                domain.notes.warn(
                    f"{place}: the temperature reaches {least if least < first - 0.5 else most:.5g} K, but the table spans {first:.5g} to {last:.5g} K; its nearest value is used",
                    place + " range",
                )
        elif doubt := formula.kind.doubt(least, most):
            domain.notes.warn(f"{place}: {doubt}", place)
