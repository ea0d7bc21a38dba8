"""The sources that make a known solution exact, and the errors against it."""

import functools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from thm3d.arrays import Floats
from thm3d.errors import InputError
from thm3d.fem.assembler import Data
from thm3d.fem.kernels import BOUNDARY, INTERIOR
from thm3d.fem.reference import quadrature
from thm3d.fem.space import Sites
from thm3d.fem.vectors import add_scaled
from thm3d.model.latest import latest
from thm3d.model.physics import Physics, Report, Term
from thm3d.model.state import Point, Step, Vector
from thm3d.parallel import anywhere, reduce
from thm3d.physics.loads import load_terms
from thm3d.physics.pores import Pores
from thm3d.problem.domain import Domain
from thm3d.problem.exact import Exact

_NAMES = {"u": "displacement", "p": "pressure", "T": "temperature"}


class Manufactured(Physics):
    name = "exact"

    def __init__(
        self, domain: Domain, pores: Pores, data: Mapping[str, Callable[[Point], Data]]
    ) -> None:
        """`data` gives the coefficients of each solved field's form, which weigh its jumps."""
        self._domain, self._pores, self._data, self._exact = domain, pores, data, Exact(domain)

    def terms(self) -> Sequence[Term]:
        return load_terms(self._pores, lambda at: self._loads(at.step))

    def heating(self, step: Step) -> Floats | None:
        return self._loads(step).get("T")

    def start(self) -> Vector:
        domain, pores = self._domain, self._pores
        if not domain.transient:
            return {}

        def values(name: str, sites: Sites) -> Floats:
            return self._exact.values(sites, 0.0)[name]

        fields = {
            key: domain.space.project(functools.partial(values, key)) - pores.whole(key, {})
            for key in self._data
            if key != "u"
        }
        if "u" in self._data:
            rock = pores.rock(Step())
            phi = (
                domain.phi_space.project(functools.partial(values, "div_u"))
                * rock.carried_lam[:, None]
            )
            for key, change in fields.items():
                add_scaled(phi, rock.alpha if key == "p" else rock.beta, change, -1.0)
            u = domain.space.project(functools.partial(values, "u"), domain.mesh.dimension)
            fields |= {"u": u, "phi": phi}
        return fields

    def _mobility(self, step: Step) -> Floats:
        physical, K = self._domain.case.physical, self._pores.rock(step).K
        return K / self._pores.fluid.reference.viscosity if physical else K

    @latest
    def _loads(self, step: Step) -> Vector:
        domain, pores, d = self._domain, self._pores, self._domain.mesh.dimension
        rock, slopes, K = pores.rock(step), pores.reference_slopes(step), self._mobility(step)
        # Without mechanics, the strain follows the pressure and the temperature.
        follows = {} if "u" in self._data else pores.strain_slopes(rock)

        def sources(sites: Sites) -> Floats:
            terms, cells = self._exact.terms(sites, step.time), sites.cells
            mu, lam, alpha, beta = (
                c[cells, None] for c in (rock.mu, rock.lam, rock.alpha, rock.beta)
            )
            a0, b0, c0, cf = (
                c[cells, None] for c in (slopes.a0, slopes.b0, slopes.c0, pores.cf(rock))
            )
            dilation, compression, warming = np.moveaxis(terms["rates"], -1, 0)
            if follows:
                dilation = (
                    follows["p"][cells, None] * compression + follows["T"][cells, None] * warming
                )
            force = alpha[..., None] * terms["grad_dp"] + beta[..., None] * terms["grad_dT"]
            force -= mu[..., None] * terms["laplace_u"] + (lam + mu)[..., None] * terms["grad_div"]
            fluid = c0 * compression - b0 * warming + alpha * dilation
            fluid -= np.einsum("sab,sqab->sq", K[cells], terms["spread_p"])
            heat = a0 * warming + pores.heating * (beta * dilation - b0 * compression)
            heat -= np.einsum("sab,sqab->sq", rock.Theta[cells], terms["spread_T"])
            heat -= cf * np.sum(terms["grad_p"] @ K[cells] * terms["grad_T"], axis=-1)
            return np.concatenate([force, fluid[..., None], heat[..., None]], axis=-1)

        moments = domain.space.project(sources, d + 2) * domain.space.mass[:, None, None]
        if anywhere(domain.comm, ~np.isfinite(moments)):
            raise InputError(
                f"{domain.source.place(('exact',))}: it, or a derivative, is not finite somewhere on the mesh"
            )
        loads = {"u": moments[..., :d], "p": moments[..., d], "T": moments[..., d + 1]}
        return {key: loads[key].copy() for key in self._data}

    def conclude(self, at: Point, whole: Vector) -> Report:
        """In L², and in the energy norms."""
        domain = self._domain
        keys = [key for key in _NAMES if key in self._data]
        squares = self._in_cells(at.step, {key: whole[_NAMES[key]] for key in keys})
        rim = self._exact.values(domain.boundary.sites, at.step.end)
        # Two ranks hold a facet that lies between them.
        shares = np.where(domain.mesh.interior.simplices[:, 1] < domain.mesh.simplex_count, 1, 0.5)
        for column, key in enumerate(keys):
            form = domain.forms.vector_jumps if key == "u" else domain.forms.scalar_jumps
            data = {
                **self._data[key](at),
                "value": domain.assembler.field(whole[_NAMES[key]]),
                "given": domain.boundary.fit(rim[key]),
            }
            squares[1, column] += domain.assembler.by_facet(form, data, BOUNDARY).sum()
            squares[1, column] += shares @ domain.assembler.by_facet(form, data, INTERIOR)[:, 0]
        found = np.sqrt(
            np.maximum(reduce(domain.comm, squares), 0) * domain.mesh.thickness
        ).tolist()
        return {
            "errors": {
                norm: {_NAMES[key]: error for key, error in zip(keys, own, strict=True)}
                for norm, own in zip(("l2", "dg"), found, strict=True)
            }
        }

    def _in_cells(self, step: Step, fields: Vector) -> Floats:
        space, mesh, rock = self._domain.space, self._domain.mesh, self._pores.rock(step)
        points, weights = quadrature(mesh.dimension, 2 * space.degree + 4)
        tensors, squares = {"p": self._mobility(step), "T": rock.Theta}, np.zeros((2, len(fields)))
        for sites in space.everywhere(points):
            values, gradients = (
                f(sites, step.end) for f in (self._exact.values, self._exact.gradients)
            )
            measure = mesh.simplex_volumes[sites.simplices, None] * sites.shares(weights)
            for column, (key, field) in enumerate(fields.items()):
                error = (values[key] - space.values(field, sites)).reshape(*sites.shape, -1)
                slope = gradients[key] - space.gradients(field, sites)
                if key == "u":
                    energy = np.sum((slope + slope.swapaxes(2, 3)) ** 2, axis=(2, 3)) / 2
                    if mesh.axisymmetric:
                        energy += 2 * (error[..., 0] / sites.points[..., 0]) ** 2
                    energy *= rock.mu[sites.cells, None]
                else:
                    energy = np.sum(slope @ tensors[key][sites.cells] * slope, axis=2)
                squares[:, column] += (
                    np.sum(measure * np.sum(error**2, axis=2)),
                    np.sum(measure * energy),
                )
        return squares
