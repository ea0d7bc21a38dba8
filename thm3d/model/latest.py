"""Work that is done again only when what it reads has changed."""

import functools
from collections.abc import Callable
from typing import Any


def latest[Owner, *Arguments, Result](
    method: Callable[[Owner, *Arguments], Result],
) -> Callable[[Owner, *Arguments], Result]:
    """Keep a method's newest result, for as long as it is called with the very same arguments.

    Arrays and records are told apart by identity, so nobody may change one in place. All ranks then
    also agree on when to work. A result may share memory with the next one, as a refilled matrix does.
    """
    slot = f"_latest_{method.__name__}"

    @functools.wraps(method)
    def remembering(self: Owner, *arguments: *Arguments) -> Result:
        kept = vars(self).get(slot)
        if kept is None or not all(map(same, kept[0], arguments)):
            kept = vars(self)[slot] = None  # so that the two never take memory at once
            kept = vars(self)[slot] = arguments, method(self, *arguments)
        result: Result = kept[1]
        return result

    return remembering


def same(old: Any, new: Any) -> bool:
    if isinstance(old, tuple) and isinstance(new, tuple):
        return len(old) == len(new) and all(map(same, old, new))
    return old is new or (isinstance(old, float) and isinstance(new, float) and old == new)
