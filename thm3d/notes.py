"""Warnings and notes to the user: each is shown once, and kept for the summary."""

from collections.abc import Callable
from dataclasses import dataclass, field


@dataclass
class Notes:
    show: Callable[[str], None] = lambda _: None
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    _topics: set[str] = field(default_factory=set)

    def warn(self, text: str, topic: str | None = None) -> None:
        """Something may be wrong. Only the first warning on a topic counts."""
        self._add(self.warnings, "warning", text, topic)

    def remark(self, text: str, topic: str | None = None) -> None:
        """Something was decided for the user."""
        self._add(self.remarks, "note", text, topic)

    def _add(self, kept: list[str], label: str, text: str, topic: str | None) -> None:
        if (topic or text) not in self._topics:
            self._topics.add(topic or text)
            kept.append(text)
            self.show(f"{label}: {text}")
