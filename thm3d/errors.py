"""The ways in which a run can end badly, each with its exit status."""

import difflib
from collections.abc import Iterable


class Thm3dError(Exception):
    """A failure whose message is complete, so that it is shown without a traceback."""

    exit_status = 1


class InputError(Thm3dError):
    """A case, a mesh or an output folder cannot be used. One line a mistake."""

    exit_status = 2


class ConvergenceError(Thm3dError):
    """A solve did not converge."""

    exit_status = 3


class Collapse(ConvergenceError):
    """The body bears only a part of a step's load."""


class Interrupted(Thm3dError):
    """The run was asked to stop, or could not write, before its end."""

    exit_status = 4


def nearest(name: str, valid: Iterable[str]) -> str | None:
    """The valid name most like `name`, if any is like it."""
    folded = {candidate.casefold(): candidate for candidate in valid}
    close = difflib.get_close_matches(name.casefold()[:100], folded, n=1, cutoff=0.6)
    return folded[close[0]] if close else None


def choices(name: str, valid: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest valid one, and all of them."""
    names = list(valid)
    if not names:
        return "there are none"
    listed = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
    close = nearest(name, names)
    return f'did you mean "{close}"? Valid: {listed}' if close else f"valid: {listed}"


def shown(value: object) -> str:
    """A user's value as it appears in a message."""
    text = " ".join(str(value).split())
    return '"' + (text if len(text) <= 80 else text[:77] + "...") + '"'
