"""Takes a load in parts, for rock whose strain depends on the way in which it got there.

Each increment solves the whole step, less a share of what is out of balance at its start. So all
loads grow together: tractions, given displacements, heat, fluid and the release of stress.
"""

from collections.abc import Callable
from dataclasses import replace

from thm3d.errors import Collapse, ConvergenceError
from thm3d.model.model import Model
from thm3d.model.state import Past, Point, Step, Vector

_LARGEST, _SMALLEST = 1 / 4, 1 / 256  # of the load
_SEARCHES, _OVERSHOOT = 6, 0.5


def line_search(first: float, work: Callable[[float], float]) -> float:
    """The share of a step at which the forces do little work on it. `first` is that at its start."""
    share = 1.0
    for attempt in range(_SEARCHES if first > 0 else 0):
        found = work(share)
        if found >= -_OVERSHOOT * first or attempt == _SEARCHES - 1:
            break
        secant = first / (first - found)
        share *= secant if secant > 0.1 else 0.1  # also where a law has found no stress
    return share


def in_increments(
    model: Model,
    run: Callable[[Past, Vector, Vector], Point],
    step: Step,
    past: Past,
    guess: Vector,
) -> Point:
    """`run` solves from a past and a guess, with a part of the residual withheld."""
    if step.elapsed > step.length * (1 + 1e-9):  # nothing has arrived at once
        try:
            return run(past, guess, {})
        except ConvergenceError:
            pass
    start = past.states[0]
    fields = {key: start.fields[key] for key in guess}
    origin = model.at(step, past, fields)
    hidden = {key: own for each in model.physics for key, own in each.withheld(origin).items()}

    def partway(memory: Vector, left: float) -> Past:
        memory = memory | {key: left * own for key, own in hidden.items() if left}
        return replace(past, states=(replace(start, memory=memory), *past.states[1:]))

    memory, rates = start.memory, model.zeros(model.unknowns)
    imbalance = model.residual(model.at(step, partway(memory, 1.0), fields), model.unknowns)
    borne, size, grows = 0.0, _LARGEST, True
    while True:
        size = min(size, 1 - borne)
        left = 1 - borne - size  # exact, as all are sums of powers of two
        trial = fields | {key: fields[key] + size * own for key, own in rates.items()}
        withheld = {key: left * own for key, own in imbalance.items() if left}
        try:
            at = run(partway(memory, left), trial, withheld)
        except ConvergenceError as error:
            if size <= _SMALLEST:
                failed = model.at(step, partway(memory, left), trial)
                raise _collapse(model, failed, borne, error) from None
            size, grows = size / 2, False
            continue
        if not left:
            return at
        rates = {key: (at.fields[key] - fields[key]) / size for key in rates}
        fields = {key: at.fields[key] for key in fields}
        for each in model.physics:
            memory = memory | each.advanced(at)
        borne, size, grows = borne + size, min(size * (1 + grows), _LARGEST), True


def _collapse(model: Model, at: Point, borne: float, error: ConvergenceError) -> ConvergenceError:
    """Unless nothing yields, and the failure has another cause."""
    found = next(filter(None, (each.weakest(at) for each in model.physics)), None)
    if not (borne and found):
        return error
    step = at.step
    added = f" that is added from t = {step.end - step.length:.6g} s to {step.end:.6g} s"
    return Collapse(
        f"{found[0]}: the body collapses. It bore {borne:.1%} of the load{added * bool(step.length)}, "
        f"and no equilibrium is found beyond that; it yields most near {found[1]}"
    )
