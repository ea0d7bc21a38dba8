"""One step in time, as the equations see it."""

from dataclasses import dataclass

from thm3d.arrays import Floats
from thm3d.case.values import Table

Fields = dict[str, Floats]  # "u", "phi", "p" and "T", as changes from the initial state


@dataclass(frozen=True)
class Step:
    """A time derivative is (lead × this step's change - lag × the last step's change) / length."""

    end: float
    length: float  # 0 for a steady state
    last_length: float = 0.0  # 0 for backward Euler

    @property
    def lead(self) -> float:
        return 1 + self.length / (self.length + self.last_length) if self.last_length else 1.0

    @property
    def lag(self) -> float:
        return (self.lead - 1) * self.length / self.last_length if self.last_length else 0.0

    @property
    def rate(self) -> float:
        return self.lead / self.length if self.length else 0.0

    @property
    def time(self) -> float:
        """Just before the end, so that a schedule that changes there changes with the next step."""
        return self.end * (1 - 1e-12)

    def time_for_rate(self, value: object) -> float:
        """When to sample a rate, so that the steps add up to a table's exact amount.

        A table is linear within a step. BDF2 is exact for that; backward Euler needs the middle.
        """
        return (
            self.end - self.length / 2
            if isinstance(value, Table) and not self.last_length
            else self.time
        )
