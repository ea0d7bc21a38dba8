"""How much memory a run will need, and whether the machines have it."""

import contextlib
import math
import os
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

from thm3d.case.schema import PHYSICS, Settings
from thm3d.case.settings import Time
from thm3d.case.staging_checks import has_stages
from thm3d.memory import peak_memory, resident
from thm3d.parallel import Comm, smallest, total

_LARGE_FROM = 200_000_000  # entries of the elasticity matrix
_ROUNDED_FROM = 2_000_000
_PROCESS = 230e6  # Python and the libraries, on each rank
_MOST_FACTORS = 3e9  # bytes: about a minute of factorising
_INDEX_LIMIT = 2**31
_ROOT = Path("/")
_runs = ContextVar("runs", default=1)


@dataclass(frozen=True)
class Size:
    dimension: int
    cells: float
    simplices: float
    links: float  # pairs of neighbours

    @classmethod
    def of_case(cls, case: Settings) -> "Size | None":
        """Before the mesh is made, if the case tells."""
        if box := case.mesh.box:
            d, cubes = box.dimension, 1.0 * math.prod(box.divisions)
            simplices = cubes * math.factorial(d)
            cells, neighbours = (simplices, d + 1) if box.simplicial else (cubes, 2 * d)
        elif voronoi := case.mesh.voronoi:
            d = len(voronoi.size)
            cells, (simplices, neighbours) = (
                voronoi.cells,
                ((4 * voronoi.cells, 6) if d == 2 else (45 * voronoi.cells, 14)),
            )
        else:
            return None
        if case.mesh.agglomerate:
            cells, neighbours = cells / case.mesh.agglomerate, 4 * d - 2
        return cls(d, cells, simplices, cells * neighbours / 2)


def is_large(case: Settings, cells: float, dimension: int) -> bool:
    """Whether a run gives up some time to save memory."""
    components = dimension if "mechanics" in case.physics else 1
    modes = math.comb(case.discretization.degree + dimension, dimension)
    return 3 * (components * modes) ** 2 * cells > _LARGE_FROM


def is_worth_rounding(case: Settings, cells: float, dimension: int) -> bool:
    """Whether the mechanics should try matrices in single precision, which are read twice as fast."""
    solver, degree = case.solver, case.discretization.degree
    modes = math.comb(degree + dimension, dimension)
    # Only the cycles can tell that rounding does harm, and `auto` may factorise at high degrees.
    cycles = solver.linear == "fieldsplit" or (solver.linear == "auto" and degree <= 3)
    linear = not (case.faults or case.inelastic or _is_bedded(case))
    beyond_cache = 3 * (dimension * modes) ** 2 * cells > _ROUNDED_FROM
    return cycles and linear and beyond_cache and not solver.petsc and solver.stop != "increment"


def _is_bedded(case: Settings) -> bool:
    return any(getattr(own, "bedding", None) for own in case.materials.values())


def _widths(case: Settings, dimension: int) -> list[int]:
    """Each cell's unknowns of flow, heat and mechanics."""
    modes = math.comb(case.discretization.degree + dimension, dimension)
    fields = zip(PHYSICS, (1, 1, dimension + 1), strict=True)
    return [modes * count * (name in case.physics) for name, count in fields]


def _factors(dimension: int, cells: float, links: float) -> float:
    """Bytes of a factorisation by nested dissection, for each entry of a block."""
    return 8 * links * (3.2 * math.cbrt(cells) if dimension == 3 else 1.3 * math.log2(cells + 1))


def can_factorise(dimension: int, cells: float, links: float, width: int, comm: Comm) -> bool:
    """Unasked, with this many unknowns a cell."""
    needed = width**2 * (_factors(dimension, cells, links) + 45 * (cells + links))
    return needed < min(_MOST_FACTORS, memory_available(comm) / 3)


def memory_needed(case: Settings, size: Size, ranks: int) -> float:
    """Bytes over all ranks: the arrays that a run keeps, with measured factors for the rest."""
    d, method, solver = size.dimension, case.discretization, case.solver
    modes = math.comb(method.degree + d, d)
    flow, heat, solid = _widths(case, d)
    vector, unknowns = d * modes * bool(solid), flow + heat + solid
    polytopal = size.simplices > size.cells or case.mesh.axisymmetric
    single = is_large(case, size.cells, d)
    mechanics = vector**2 * (2 * size.cells + size.links) + vector * modes * (
        size.cells + 2 * size.links
    )
    # Each scalar has a symmetric matrix and its pivots, and advection a whole matrix more.
    symmetric, whole = sum(map(bool, (flow, heat, solid))), bool(flow and heat)
    scalars = modes**2 * (
        (2 * symmetric + whole) * size.cells + (symmetric + 2 * whole) * size.links
    )
    transient = isinstance(case.time, Time)
    vectors = 22 + 5 * transient if single else 29 + 9 * transient
    if not single:  # the smoothers have triangles of their own
        mechanics += vector**2 * size.links
        scalars += modes**2 * (symmetric + whole) * size.links
    # The mesh and the coarse spaces; on polytopes also the bases, and the whole mesh on one rank.
    by_simplex = 650 + (700 * d + 16 * modes**2 if polytopal else 900)
    stiffness = (4 if single or is_worth_rounding(case, size.cells, d) else 8) * mechanics
    if case.inelastic or _is_bedded(case):
        strain = 2 * d * math.comb(method.degree - 1 + d, d)
        stiffness += 8 * strain * vector * (size.cells + 2 * size.links)
    needed = (
        stiffness * (1 + has_stages(case))  # at a change, two stages have theirs
        + 8 * scalars
        + 8 * vectors * unknowns * size.cells
        + by_simplex * size.simplices
    )
    factors = _factors(d, size.cells, size.links)
    if solid and polytopal and method.penalty != "safe":  # the total pressure is factorised
        needed += modes**2 * factors
    if solver.linear in ("ilu", "direct"):
        together = {"FHM": unknowns, "F-H-M": solid}.get(solver.scheme, flow + solid)
        coupled = max(together, modes)
        needed += 45 * coupled**2 * (size.cells + size.links)
        needed += coupled**2 * factors * (solver.linear == "direct")
    return needed + _PROCESS * ranks


def _group_limit() -> float:
    """The tightest limit on this process's control group and those above it, in version 1 or 2."""
    limit = math.inf
    with contextlib.suppress(OSError, ValueError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            file = "memory.limit_in_bytes" if controllers else "memory.max"
            group = Path(name.lstrip("/"))
            for folder in (group, *group.parents):
                with contextlib.suppress(OSError, ValueError):
                    text = (_ROOT / "sys/fs/cgroup" / controllers / folder / file).read_text()
                    limit = min(limit, int(text))
    return limit


def ranks_on_machine(comm: Comm) -> int:
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    count = machine.size
    machine.Free()
    return count


@contextlib.contextmanager
def shared(runs: int) -> Iterator[None]:
    """This many runs are going on the machine, and each has its part of the memory."""
    before = _runs.set(runs)
    try:
        yield
    finally:
        _runs.reset(before)


def memory_available(comm: Comm) -> float:
    """Over all the machines of a run, within the limit of a container or a batch job."""
    memory = min(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), _group_limit())
    return total(comm, memory / ranks_on_machine(comm) / _runs.get())


def spare_megabytes(comm: Comm, *, solving: bool = False) -> int:
    """What each rank may spend on an optional factorisation: little beside what the run needs anyway.

    Unless the run is already `solving`, much of that is still to come.
    """
    used, share, growth = (resident("VmRSS"), 1.0, 1.3) if solving else (peak_memory(), 0.5, 1.6)
    spare = min(share * used + 100e6, memory_available(comm) / comm.size - growth * used)
    return max(1, int(smallest(comm, spare) / 1e6))


def assembled_entries(case: Settings, size: Size) -> float:
    """Of the largest matrix that `ilu` or `direct` would assemble, over all ranks."""
    flow, heat, solid = _widths(case, size.dimension)
    widths = {"F-H-M": [solid or flow or heat], "FM-H": [solid, flow or heat * (not solid)]}.get(
        case.solver.scheme, [solid, flow, heat]
    )
    # A physics joins a cell to its neighbours, but to other physics only within the cell.
    scalars, modes = sum(map(bool, widths)), flow or heat
    between = scalars * (scalars - 1) * modes**2 * size.cells
    return sum(width**2 for width in widths) * (size.cells + 2 * size.links) + between


def objection(case: Settings, size: Size, comm: Comm) -> str | None:
    """Why a run of this size cannot start, if it cannot."""
    needed, available = memory_needed(case, size, comm.size), memory_available(comm)
    if needed > 1.1 * available:
        return (
            f"{size.cells:,.0f} cells need about {needed / 1e9:,.1f} GB of memory, and there are {available / 1e9:,.1f} GB; "
            "use fewer cells, a lower degree, linear: fieldsplit, or "
            + ("fewer ranks, as each has a run of its own" if _runs.get() > 1 else "more machines")
        )
    unknowns = size.cells * sum(_widths(case, size.dimension))
    if unknowns >= _INDEX_LIMIT or 40 * size.simplices / comm.size >= _INDEX_LIMIT:
        return f"{unknowns:.3g} unknowns on {comm.size} ranks pass the reach of 32-bit indices: 2.1e9 unknowns, and 53 million simplices a rank"
    solver = case.solver
    if solver.linear in ("ilu", "direct") or "pc_type" in {n.lstrip("-") for n in solver.petsc}:
        # Ranks do not get quite equal shares.
        ranks = math.ceil(1.1 * assembled_entries(case, size) / _INDEX_LIMIT)
        if ranks > comm.size:
            return f"the assembled matrix of {size.cells:,.0f} cells passes the reach of 32-bit indices, 2.1e9 entries a rank; use linear: fieldsplit, or at least {ranks} ranks"
    return None
