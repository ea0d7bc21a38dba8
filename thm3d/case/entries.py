"""What the named entries of a case share: where they apply, and when."""

from typing import Annotated

from pydantic import Field

from thm3d.case import kinds as k
from thm3d.case.fields import Record, Regions, moment, value
from thm3d.case.horizons import Side, side
from thm3d.case.values import Value


class Selection(Record):
    region: Regions | None = None
    """Mesh groups, by name or number. By default, the group with the entry's name."""
    where: Annotated[Value, value(k.NUMBER)] | None = None
    """A condition on the centre of the cell or facet. With `region`, both must hold."""
    below: Annotated[Side, side(below=True)] | None = None
    """Likewise: the centre lies below this surface."""
    above: Annotated[Side, side(below=False)] | None = None
    """Likewise: it lies on or above this surface."""

    @property
    def conditions(self) -> list[Value]:
        return [own for own in (self.where, self.below, self.above) if own]


class Timed(Record):
    start: Annotated[float, moment(k.TIME.not_negative())] | None = Field(None, alias="from")
    """The entry acts after this time."""
    until: Annotated[float, moment(k.TIME.not_negative())] | None = None
    """The entry acts up to this time."""

    @property
    def changes(self) -> list[float]:
        return [t for t in (self.start, self.until) if t]

    def acts(self, t: float) -> bool:
        return (self.start or 0) <= t and (self.until is None or t < self.until)
