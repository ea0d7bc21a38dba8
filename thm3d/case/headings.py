"""The unit that a column's heading gives without brackets: "time in days", "t/d", "rate_m3_h"."""

import re

from thm3d.case.kinds import TIME, Kind
from thm3d.case.units import is_unit_of, parse_unit
from thm3d.errors import shown

_QUANTITY = re.compile(
    r"\b(d?t|t?inj|t(in|out)|\w*temp\w*|theta|k[xyzhv]*|perm\w*|[pq]|power|heat|u[xyz]?|disp\w*)\b"
)
_LABELLED = re.compile(r"\b(well|bore\w*|hole|probe|sensor|site|station|zone|layer|case|run)$")


class UnclearUnit(ValueError):
    """A heading's last letter may be a unit, or part of a name."""


def unit_in(heading: str, headings: list[str], kind: Kind) -> str:
    """The unit that ends this one of a file's headings, or nothing."""
    text = re.sub("[ _]per[ _]", "/", heading[-60:])
    starts = [0, *(mark.end() for mark in re.finditer("[ _/]", text))]
    endings = (text[start:].replace("_", "/") for start in reversed(starts))
    unit = next((ending for ending in endings if is_unit_of(ending, kind)), "")
    if len(unit) != 1 or not unit.isalpha() or kind is TIME:
        return unit
    stem = heading[:-1]
    words = re.sub(r"[\W\d_]+", " ", stem).strip().casefold()
    letters = [each[-1:] for each in headings if each[:-1] == stem and each != heading]
    if stem.endswith(("/", " in ", "_in_")):
        return unit
    if not all(is_unit_of(letter, kind) for letter in letters):  # well_A, well_B, well_C
        return ""
    if _QUANTITY.search(words) and not _LABELLED.search(words):
        return unit
    if letters or parse_unit(unit, kind) == parse_unit("", kind):
        return ""
    raise UnclearUnit(
        f"the {unit} of {shown(heading)} may be a unit, or part of a name; "
        "give the unit in brackets in the header, or as unit:"
    )
