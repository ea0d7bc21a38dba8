"""One step in time, as the equations see it."""

from dataclasses import dataclass

from thm3d.arrays import Floats
from thm3d.case.values import Table, Value
from thm3d.problem.sampler import Sampler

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

    def total_rate(self, value: Value, sampler: Sampler, point: Floats) -> float:
        """For a table, the rate with which the scheme adds up to the exact amount."""
        if not isinstance(value, Table) or not self.length:
            return sampler.number(value, point, self.time)
        start = self.end - self.length
        before = value.at(start - self.last_length / 2)
        return self.lead * value.at(start + self.length / 2) - (self.lead - 1) * before
