"""The part of the schema that says when a material is dug out or put in."""

from typing import Annotated

from pydantic import Field

from thm3d.case import kinds as k
from thm3d.case.entries import Selection
from thm3d.case.fields import Record, moment, number, value
from thm3d.case.values import Value


class Fresh(Record):
    """The state in which a filling is put in. By default, the case's initial state at that place."""

    pressure: Annotated[Value, value(k.PRESSURE)] | None = None
    temperature: Annotated[Value, value(k.TEMPERATURE)] | None = None


class Staged(Selection):
    start: Annotated[Value, moment(k.TIME.not_negative(), varying=True)] | None = Field(
        None, alias="from"
    )
    """Its cells are put in after this time, free of stress. It may vary in space."""
    until: Annotated[Value, moment(k.TIME.not_negative(), varying=True)] | None = None
    """Its cells are dug out after this time. It may vary in space, as for a tunnel that advances."""
    release: Annotated[float, number(k.TIME.not_negative())] | None = None
    """With `until`: the force that its cells exerted fades linearly over this time. At once by default."""
    initial: Fresh | None = None
    """With `from`: a pressure and a temperature of its own."""

    @property
    def staged(self) -> bool:
        return self.start is not None or self.until is not None
