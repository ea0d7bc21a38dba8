"""A pressure or a temperature that is not solved: it is prescribed, or stays as it began."""

import functools
from collections.abc import Mapping

from thm3d.arrays import Floats
from thm3d.case.values import Value
from thm3d.model.latest import latest
from thm3d.model.physics import Output, Physics, Sampler
from thm3d.model.state import Point, Step, Vector
from thm3d.physics.pores import Pores
from thm3d.problem.domain import Domain


class Prescribed(Physics):
    def __init__(self, domain: Domain, pores: Pores, key: str, name: str) -> None:
        self._domain, self._pores, self._key, self.name = domain, pores, key, name
        self._value: Value | None = getattr(domain.case.prescribed, name)
        self.outputs = {name: Output(0, name)} if self._value else {}

    def prescribed(self, step: Step) -> Vector:
        if self._value is None:
            return {}
        return {self._key: self._change(self._value, step.time * self._value.varies_in_time)}

    @latest
    def _change(self, value: Value, t: float) -> Floats:
        whole = self._domain.sampler.project(value, self._domain.space, t)
        return whole - self._pores.whole(self._key, {})

    def whole(self, at: Point) -> Vector:
        known = self._value or getattr(self._domain.case.initial, self.name)
        return {self.name: self._pores.whole(self._key, at.fields)} if known else {}

    def samplers(self, at: Point, whole: Vector) -> Mapping[str, Sampler]:
        values = self._domain.space.values
        return {name: functools.partial(values, whole[name]) for name in whole.keys() & {self.name}}
