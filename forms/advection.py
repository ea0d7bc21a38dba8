"""Heat carried by the fluid, in advective form with upwinding."""

from dataclasses import dataclass

from ufl import avg, dot, dx, grad, max_value, min_value

from thm3d.forms.diffusion import Medium
from thm3d.forms.facets import Boundary, Expr, Facets, Form, Interior, Side


def upwind(w: Expr, a: Expr, T: Expr, S: Expr, facets: Interior) -> Form:
    """(w·∇T, S) + Σ∫ ½|a| [T]·[S] - a (T⁺ - T⁻){S}, where a is w's flux through the facet."""
    across = abs(a) / 2 * facets.jump(S) - a * avg(S)
    return dot(w, grad(T)) * S * dx + across * facets.jump(T) * facets.measure


def entering(a: Expr, excess: Expr, S: Expr, facets: Boundary) -> Form:
    """Σ∫ max(-a, 0) (T - T_in) S, where `excess` is T - T_in."""
    return max_value(-a, 0) * excess * S * facets.measure


@dataclass
class Carrier:
    """The flow that carries the heat."""

    cf: Expr
    medium: Medium
    p: Expr
    inflow: Expr  # where the pressure is not held
    interior: Interior
    boundary: Boundary
    conservative: bool

    @property
    def velocity(self) -> Expr:
        return self.cf * self.medium.flux(self.p)

    @property
    def across(self) -> Expr:
        """a on interior facets."""
        if self.conservative:
            return avg(self.cf) * self.medium.normal_flux(self.p, self.interior)
        return dot(avg(self.velocity), self.interior.n)

    @property
    def outward(self) -> Expr:
        """a on the boundary."""
        if self.conservative:
            through = self.boundary.held * self.medium.normal_flux(self.p, self.boundary)
            return self.cf * (through - self.inflow)
        return dot(self.velocity, self.boundary.n)

    def lifting(self, T: Expr, S: Expr, facets: Facets) -> Form:
        """Σ∫ cf {K∇T S}ω·[p]: the part of the velocity that lies in the jumps of p."""
        mean = facets.mean(self.medium.k, self.cf * self.medium.conducted(grad(T)) * S)
        return dot(mean, facets.n) * facets.gap(self.p) * facets.measure


def advection(carrier: Carrier, T: Expr, S: Expr, T_in: Expr | None = None) -> Form:
    """C(T, S). The bilinear form leaves out T_in."""
    form = upwind(carrier.velocity, carrier.across, T, S, carrier.interior)
    form += entering(carrier.outward, T if T_in is None else T - T_in, S, carrier.boundary)
    if carrier.conservative:
        form += carrier.lifting(T, S, carrier.interior) + carrier.lifting(T, S, carrier.boundary)
    return form


def carried_in(carrier: Carrier, T: Expr, T_in: Expr) -> Expr:
    """The heat flux that fluid brings through the boundary: at T_in if it enters, else at T."""
    a = carrier.outward
    return max_value(-a, 0) * T_in - max_value(a, 0) * T


def crossing(
    carrier: Carrier, drain: Expr, thermostat: Expr, T: Expr, S: Expr, T_in: Expr | None = None
) -> Form:
    """What C lacks where fluid crosses an interior surface that holds a field.

    Where the surface holds the pressure alone (`drain` is 1), C has all fluid enter at T_in, but
    what only passes through keeps its temperature. Where it holds the temperature alone
    (`thermostat` is 1), it is the other way round.
    """
    interior, boundary = carrier.interior, carrier.boundary
    outward = {
        side: carrier.cf(side)
        * carrier.medium.normal_flux(carrier.p, Side(side, interior, boundary.given))
        for side in "+-"
    }
    integrand = 0
    for own, other, sign in (("+", "-", 1), ("-", "+", -1)):
        passing = min_value(max_value(outward[other], 0), max_value(-outward[own], 0))
        reset = max_value(-sign * carrier.across, 0)
        lacking = -T(other) if T_in is None else T_in(own) - T(other)
        integrand += (drain(own) * passing - thermostat(own) * reset) * lacking * S(own)
    return integrand * interior.measure
