"""UFL forms with named coefficients, compiled by FFCx one kind of integral at a time."""

import ctypes
import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import basix
import basix.ufl
import ffcx
import ufl
from ufl.algorithms import extract_type

from thm3d.fem import compiler
from thm3d.forms.facets import Expr, Form
from thm3d.mesh.distribute import SIMPLEX

CELLS, BOUNDARY, INTERIOR = "cell", "exterior_facet", "interior_facet"
# FFCx names its record of a form after the namespace and the name that it is given.
_ENTRY = """
void *entry(void) { return form_thm3d_only->form_integrals[0]->tabulate_tensor_float64; }
int coefficient_count(void) { return form_thm3d_only->num_coefficients; }
int coefficient_position(int i) { return form_thm3d_only->original_coefficient_positions[i]; }
"""


class Symbols:
    """Makes the arguments and coefficients of forms, and remembers the coefficients' names."""

    def __init__(self, dimension: int) -> None:
        self.cell = SIMPLEX[dimension]
        self.domain = ufl.Mesh(basix.ufl.element("Lagrange", self.cell, 1, shape=(dimension,)))
        self.normal = ufl.FacetNormal(self.domain)
        self.names: dict[Expr, str] = {}
        self._space = functools.cache(self._make_space)  # Basix is slow to make elements

    def space(self, degree: int, *shape: int) -> Any:
        """Polynomials in the orthonormal basis."""
        return self._space(degree, shape, basix.LagrangeVariant.legendre)

    def field(self, name: str, degree: int, *shape: int) -> Expr:
        return self._named(name, self.space(degree, *shape))

    def constant(self, name: str, *shape: int) -> Expr:
        """One value for each cell, or for each side of each facet."""
        return self._named(name, self._space(0, shape, basix.LagrangeVariant.unset))

    def _make_space(self, degree: int, shape: tuple[int, ...], variant: Any) -> Any:
        element = basix.ufl.element(
            "DG", self.cell, degree, lagrange_variant=variant, shape=shape or None
        )
        return ufl.FunctionSpace(self.domain, element)

    def _named(self, name: str, space: Any) -> Expr:
        coefficient = ufl.Coefficient(space)
        self.names[coefficient] = name
        return coefficient


@dataclass(frozen=True)
class Kernel:
    address: ctypes.c_void_p
    inputs: list[tuple[str, int]]  # name and width of each coefficient, as the kernel wants them


class Integrals:
    """A form. Each kind of integral is compiled when it is first used.

    `quadrature` is the degree for the integrals that name none of their own.
    """

    def __init__(self, form: Form, symbols: Symbols, quadrature: int | None = None) -> None:
        if any(each.subdomain_id() != "everywhere" for each in form.integrals()):
            raise ValueError("the assembler chooses the facets; a form cannot name a subdomain")
        if form.constants() or extract_type(form, ufl.SpatialCoordinate):
            raise ValueError("kernels get no constants and no true coordinates; use coefficients")
        self._form, self._symbols, self._quadrature = form, symbols, quadrature
        self.kinds = [kind for kind in (CELLS, BOUNDARY, INTERIOR) if form.integrals_by_type(kind)]
        self.shapes = [_modes_and_components(argument) for argument in form.arguments()]
        self.kernel = functools.cache(self._compile)

    def _compile(self, kind: str) -> Kernel:
        default = {} if self._quadrature is None else {"quadrature_degree": self._quadrature}
        form = ufl.Form(
            [
                each.reconstruct(metadata=default | each.metadata())
                for each in self._form.integrals_by_type(kind)
            ]
        )
        large = any(modes > 10 for modes, _ in self.shapes)
        key = repr((form.signature(), ffcx.__version__, basix.__version__, _ENTRY))
        library = compiler.load(
            key, lambda: _generate(form), "-O1" if large else "-O3", "-I" + _include_folder()
        )
        library.entry.restype = ctypes.c_void_p
        used = map(library.coefficient_position, range(library.coefficient_count()))
        coefficients = [form.coefficients()[position] for position in used]
        inputs = [(self._symbols.names[each], each.ufl_element().dim) for each in coefficients]
        return Kernel(ctypes.c_void_p(library.entry()), inputs)


def _modes_and_components(argument: Any) -> tuple[int, int]:
    element = argument.ufl_element()
    return element.dim // element.block_size, element.block_size


def _include_folder() -> str:
    return str(Path(ffcx.__file__).with_name("codegeneration"))


def _generate(form: Form) -> str:
    from ffcx.compiler import compile_ufl_objects
    from ffcx.options import FFCX_DEFAULT_OPTIONS

    # Not `get_options`, which would read a user's ffcx_options.json.
    options: dict[str, Any] = {name: entry[1] for name, entry in FFCX_DEFAULT_OPTIONS.items()}
    # FFCx rounds table entries to 0 and ±1 within these tolerances.
    options |= {"table_rtol": 1e-13, "table_atol": 1e-13}
    code, suffixes = compile_ufl_objects([form], options, {id(form): "only"}, "thm3d")
    return code[suffixes.index(".c")] + _ENTRY
