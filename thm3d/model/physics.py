"""What a physics offers to the model. All of it is optional but the name."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from thm3d.arrays import Floats
from thm3d.fem.space import Sites, Space
from thm3d.fem.surface_space import SurfaceSpace
from thm3d.linalg.fieldsplit import Approximate, Schur
from thm3d.linalg.jacobian import Block
from thm3d.linalg.nullspace import NullMode
from thm3d.model.state import Field, Point, State, Step, Vector

Blocks = Mapping[str, Block]  # by column
Gains = Sequence[tuple[str, Floats]]  # an account, and this rank's rates into it
Report = dict[str, dict[str, dict[str, Any]]]  # by table, entry and quantity
Sampler = Callable[[Sites], Floats]  # it must not communicate
RELAXED = "relaxed"  # a guide: Jacobians are to leave out what yield takes from the stiffness
ACCOUNTS = ("boundaries", "wells", "sources")


@dataclass(frozen=True)
class Term:
    """One part of one equation. Its functions depend on nothing but the point."""

    row: str
    add_residual: Callable[[Point, Floats], None] = lambda *_: None  # supplies, less what it takes
    blocks: Callable[[Point], Blocks] = lambda _: {}  # the derivatives of what it takes
    gains: Callable[[Point], Gains] = lambda _: ()  # for the budget of its row


@dataclass(frozen=True)
class Budget:
    """What is stored comes from the contents, so that a wrong storage term shows as an imbalance.

    Budgets of the same name add up.
    """

    name: str
    quantity: str
    row: str
    stored: Callable[[Point], Floats]  # each cell's content, less its past content
    unsolved: Callable[[Point, Vector], Floats]  # each cell's imbalance under this residual


@dataclass(frozen=True)
class Output:
    """A field for ParaView. Vectors and tensors are 3D, with the mesh's own axes first."""

    rank: int
    quantity: str
    precision: int = 8  # bytes a number; derived fields need no more than 4


class Physics:
    name: str
    fields: Sequence[Field] = ()
    outputs: Mapping[str, Output] = {}
    lags: frozenset[str] = frozenset()  # the fields that its Jacobian treats as given
    on_surfaces: Mapping[str, SurfaceSpace] = {}  # what it remembers by facet, and not by cell
    watches: Mapping[str, Space] = {}  # stresses in its memory that error control must see
    path_dependent = False  # if so, a sudden load is applied in increments
    localises = False  # if so, Newton's method may fail where there is no collapse
    searched: str | None = None  # the row along which Newton's steps may have to be shortened

    # The equations

    def terms(self) -> Sequence[Term]:
        return ()

    def budgets(self) -> Sequence[Budget]:
        return ()

    def prescribed(self, step: Step) -> Vector:
        """Fields that are not solved."""
        return {}

    def corrections(self, at: Point, before: Point) -> Vector:
        """The values that its correcting fields should have. Coefficients may be those of `before`,
        which differs at most by its own last solve, and has them at hand."""
        return {}

    def start(self) -> Vector:
        """The fields that do not start at zero."""
        return {}

    def remember(self, at: Point) -> Vector:
        """Its part of the next state's memory."""
        return {}

    def tally(self, at: Point) -> Vector:
        """Its part of the next state's totals."""
        return {}

    def migrate(self, state: State) -> State:
        """A state from a checkpoint of format 1, as today's."""
        return state

    def regime(self, at: Point) -> Sequence[str]:
        """Which branch of each of its laws holds, if a step must not extrapolate across a switch."""
        return ()

    def local_errors(
        self, at: Point, estimate: Vector, allowed: Mapping[str, float], tolerance: float
    ) -> dict[str, float]:
        """By field, as a share of what is allowed: errors in results too small for its norm to see."""
        return {}

    def stress_norms(self, at: Point) -> dict[str, float]:
        """If stress can change where no field does: the norms of that "stress", and of it at "rest"."""
        return {}

    def guides(self, at: Point) -> Vector:
        """What it wants to find among the fields after a solve that was linearised here."""
        return {}

    def unsettled(self, at: Point) -> float:
        """The share of its moving points that have changed branch since its guides."""
        return 0.0

    def soften(self, at: Point, stride: float) -> Vector:
        """Guides that hold its strength: as it is held, less this many times the loss that is due."""
        return {}

    def softened(self, at: Point) -> tuple[float, float]:
        """The strength lost in this step, in any measure: as it is held, and as it is due."""
        return 0.0, 0.0

    def instability(self, at: Point) -> str | None:
        """In words, when and where it softens most."""
        return None

    def suspicion(self, at: Point) -> str | None:
        """Why a solve that has come this far may have failed."""
        return None

    def withheld(self, at: Point) -> Vector:
        """Memory that hides from its laws what the step's loads do before the fields have moved."""
        return {}

    def advanced(self, at: Point) -> Vector:
        """The memory that an increment of the load hands on to the next."""
        return {}

    def weakest(self, at: Point) -> tuple[str, str] | None:
        """The key and the point, in words, at which it yields most."""
        return None

    def null_modes(self, at: Point) -> Sequence[NullMode]:
        return ()

    def check(self, at: Point, external: Callable[[str], Floats]) -> None:
        """Refuse a step that has no solution. `external` gives what other physics add to a row."""

    # Hints for the solvers

    def cycle(self, key: str) -> Approximate:
        """The approximate inverse of a field's own block, and of those that lie in it."""
        raise NotImplementedError

    def shifts(self, at: Point, key: str) -> Floats | float:
        """A mass that only preconditioners add, where the block may be singular."""
        return 0.0

    def yielding(self, at: Point) -> Vector:
        """By field: about the mass that the mechanics adds, beyond that of the Schur complement."""
        return {}

    def schur(self, step: Step) -> Schur | None:
        return None

    def lagged(self, at: Point) -> Any:
        """What it may use again in the next step, until the fields in `lags` are solved."""

    def coupling_strength(self, at: Point) -> float:
        """The share of its response that a splitting from the others would miss."""
        return 0.0

    # Results

    def whole(self, at: Point) -> Vector:
        """The fields as users see them, by name: with their initial values."""
        return {}

    def samplers(self, at: Point, whole: Vector) -> Mapping[str, Sampler]:
        """One for each of `outputs`."""
        return {}

    def report(self, at: Point, whole: Vector) -> Report:
        return {}

    def conclude(self, at: Point, whole: Vector) -> Report:
        """Like `report`, for the last step alone."""
        return {}

    def review(self, at: Point, whole: Vector) -> None:
        """Warn of what is implausible in a step that has been accepted."""
