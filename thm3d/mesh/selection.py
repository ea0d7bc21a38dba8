"""Which cells and facets an entry of a case applies to."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from thm3d.arrays import Bools, Floats, Ints, point_text
from thm3d.case.entries import Selection
from thm3d.case.values import Value
from thm3d.case.yamlfile import Keys, Source
from thm3d.errors import choices, shown
from thm3d.mesh.simplicial import Group


class NoSuchGroup(LookupError):
    pass


def members(groups: Sequence[Group], name: str) -> Ints:
    """The members of the group with this name; failing that, in any letter case, or with this number."""
    name = name.strip()
    tests: tuple[Callable[[Group], bool], ...] = (
        lambda group: group.name == name,
        lambda group: group.name.casefold() == name.casefold(),
        lambda group: str(group.number) == name,
    )
    for test in tests:
        found = [group for group in groups if test(group)]
        if len({group.name for group in found}) == 1:
            return np.concatenate([group.members for group in found])
    raise NoSuchGroup(name)


def has_group(groups: Sequence[Group], name: str) -> bool:
    try:
        members(groups, name)
    except NoSuchGroup:
        return False
    return True


def is_default(name: str, entry: Selection) -> bool:
    return name.casefold() == "default" and entry.region is None and not entry.conditions


def select(
    entries: Mapping[str, Selection],
    section: str,
    groups: Sequence[Group],
    count: int,
    condition: Callable[[Value], Floats],
    source: Source,
    unsuitable: Mapping[str, str],
) -> dict[str, Bools]:
    """A mask for each entry. `unsuitable` says why other groups of the mesh cannot be used."""
    masks: dict[str, Bools] = {}
    mistakes: list[tuple[Keys, str]] = []
    for name, entry in entries.items():
        regions = entry.region or (() if entry.conditions or is_default(name, entry) else (name,))
        masks[name] = np.full(count, not regions and bool(entry.conditions))
        for region in regions:
            keys = (section, name, "region") if entry.region else (section, name)
            if has_group(groups, region):
                masks[name][members(groups, region)] = True
            elif region in unsuitable:
                mistakes.append((keys, f"the group {shown(region)} {unsuitable[region]}"))
            else:
                remedy = choices(region, dict.fromkeys(group.name for group in groups))
                mistakes.append(
                    (keys, f"the mesh has no such group {shown(region)}; {remedy}. Or use where:")
                )
        for own in entry.conditions:
            masks[name] &= condition(own) != 0
    source.refuse(mistakes)
    taken = np.any([np.zeros(count, bool), *masks.values()], axis=0)
    return {
        name: ~taken if is_default(name, entries[name]) else mask for name, mask in masks.items()
    }


def one_each(masks: Mapping[str, Bools], centres: Callable[[], Floats], source: Source) -> Ints:
    """The number of the one material of each cell."""
    stacked = np.array(list(masks.values()))
    claims = stacked.sum(axis=0)
    for cell in np.flatnonzero(claims != 1)[:1]:
        names = [name for name, mask in masks.items() if mask[cell]]
        place = f"the cell at {point_text(centres()[cell])}"
        if names:
            source.refuse(
                [
                    (
                        ("materials", names[1]),
                        f"{place} also belongs to {shown(names[0])}; each cell needs one material",
                    )
                ]
            )
        source.refuse(
            [
                (
                    ("materials",),
                    f"{place} has no material; add an entry for it, or one named default",
                )
            ]
        )
    return np.asarray(stacked.argmax(axis=0), np.int32)
