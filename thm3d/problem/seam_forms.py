"""The loads that seams bring: the mechanics' own facet terms, at zero displacement."""

import functools

from ufl import TestFunction

from thm3d.fem.kernels import Integrals
from thm3d.forms import elasticity, seams
from thm3d.problem.library import Library


class SeamForms(Library):
    def _seam(self) -> seams.Seam:
        return seams.Seam(self._interior.normal, self._interior.trace, offset=self._vector("gap"))

    @functools.cached_property
    def momentum(self) -> Integrals:
        solid, v, seam = self._solid(), TestFunction(self._vectors), self._seam()
        form = elasticity.elasticity(*solid, self._vector("u"), v, [seam])
        form -= seams.tractions(solid[1], self._vector("pulls"), self._vector("loads"), v, seam)
        return self._done(form, self._elasticity_degree)

    @functools.cached_property
    def volume(self) -> Integrals:
        psi, u = TestFunction(self._phis), self._vector("u")
        form = elasticity.divergence(*self._solid()[:2], psi, u, [self._seam()])
        return self._done(form, self._elasticity_degree)


seam_forms = functools.cache(SeamForms)
