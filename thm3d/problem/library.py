"""The compiled forms for one kind of discretisation. `writer.py` says what they are."""

import functools
from dataclasses import dataclass
from pathlib import Path

from thm3d.cache import digest
from thm3d.fem.kernels import Integrals, Written


@dataclass(frozen=True)
class Variant:
    """What changes the forms themselves."""

    dimension: int
    degree: int
    phi_degree: int
    axisymmetric: bool
    conservative: bool  # the velocity that carries heat
    buoyant: bool
    profiled: bool  # the fluid's mobility varies within a cell, as a polynomial of one degree less
    cut: bool  # some interior facets may join nothing


@dataclass(frozen=True)
class Pair:
    matrix: Integrals
    residual: Integrals


class Library:
    def __init__(self, variant: Variant) -> None:
        here = Path(__file__)
        sources = digest(here.with_name("writer.py"), *sorted(here.parents[1].glob("forms/*.py")))

        def form(name: str, *options: object) -> Integrals:
            def write() -> Written:
                from thm3d.problem.writer import writer

                written: Written = getattr(writer(variant), name)(*options)
                return written

            return Integrals(write, (sources, variant, name, options))

        def pair(name: str, *options: object) -> Pair:
            return Pair(form(name, *options), form(name + "_residual", *options))

        self.conduction = pair("diffusion", False, False)
        self.profiled_conduction = pair("diffusion", True, False)
        plain = not variant.buoyant and not variant.profiled
        self.flow = (
            self.conduction if plain else pair("diffusion", variant.profiled, variant.buoyant)
        )
        self.advection, self.crossing = pair("advection"), pair("crossing")
        self.drift = form("drift")
        self.entering, self.carried_in = form("entering"), form("carried_in")
        self.descent, self.stabilisation = form("descent"), form("stabilisation")
        self.elasticity, self.momentum_residual = form("elasticity"), form("momentum_residual")
        self.divergence, self.divergence_residual = form("divergence"), form("divergence_residual")
        self.lifted, self.lifted_residual = form("lifted"), form("lifted_residual")
        self.lifted_gaps = form("lifted_gaps")
        self.seam_momentum, self.seam_volume = form("seam_momentum"), form("seam_volume")
        self.scalar_jumps, self.vector_jumps = form("scalar_jumps"), form("vector_jumps")


library = functools.cache(Library)
